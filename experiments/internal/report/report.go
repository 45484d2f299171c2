// Package report writes an experiment's results: a Markdown page, its plots, and the raw figures as JSON.
// A figure that is NaN was not measured, and shows as such.
package report

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
)

// Conditions are those under which figures were measured.
type Conditions struct {
	Cores  int    `json:"cores"`
	Kernel string `json:"kernel"`
	Go     string `json:"go"`
	Date   string `json:"date"`
	Quick  bool   `json:"quick"`
}

func (c Conditions) describe(experiment string) string {
	text := fmt.Sprintf("Measured on %s by the experiment `%s` of `go run ./experiments`, with all servers and clients on one machine: %d cores, %s, %s.",
		c.Date, experiment, c.Cores, c.Kernel, c.Go)
	if c.Quick {
		text += " **This was a smoke run with `--quick`: its sizes are too small to judge by.**"
	}
	return text
}

// Report is a page in the making.
type Report struct {
	title, method string
	raw           any
	parts         []part
}

// part is a paragraph or a plot.
type part struct {
	text string // or the plot's title
	name string
	save func(path string) error
}

// New starts a page. The raw figures are what goes to the JSON file.
func New(title, method string, raw any) *Report {
	return &Report{title: title, method: method, raw: raw}
}

// Text adds a paragraph.
func (r *Report) Text(format string, args ...any) {
	r.parts = append(r.parts, part{text: fmt.Sprintf(format, args...)})
}

// Table adds a table.
func (r *Report) Table(t *Table) { r.Text("%s", t) }

// Plot adds a plot, unless it has nothing to show.
func (r *Report) Plot(p Plot) {
	if !p.empty() {
		r.parts = append(r.parts, part{name: p.Name, text: p.Title, save: p.save})
	}
}

// Write makes NAME.md, NAME.json and NAME-*.png in dir, and returns the page's path.
func (r *Report) Write(dir, name string, conditions Conditions) (string, error) {
	raw, err := json.MarshalIndent(map[string]any{"conditions": conditions, "figures": r.raw}, "", " ")
	if err == nil {
		err = os.WriteFile(filepath.Join(dir, name+".json"), append(raw, '\n'), 0o644)
	}
	paragraphs := []string{"# " + r.title, wrap(r.method), wrap(conditions.describe(name))}
	for _, part := range r.parts {
		if part.save != nil {
			file := name + "-" + part.name + ".png"
			err = errors.Join(err, part.save(filepath.Join(dir, file)))
			part.text = fmt.Sprintf("![%s](%s)", part.text, file)
		}
		paragraphs = append(paragraphs, part.text)
	}
	page := filepath.Join(dir, name+".md")
	return page, errors.Join(err, os.WriteFile(page, []byte(strings.Join(paragraphs, "\n\n")+"\n"), 0o644))
}

// wrap breaks long lines between words, and keeps the breaks that are there.
func wrap(text string) string {
	const width = 110
	var lines []string
	for line := range strings.SplitSeq(text, "\n") {
		for len(line) > width {
			end := strings.LastIndexByte(line[:width], ' ')
			if end <= 0 {
				break
			}
			lines, line = append(lines, line[:end]), line[end+1:]
		}
		lines = append(lines, line)
	}
	return strings.Join(lines, "\n")
}
