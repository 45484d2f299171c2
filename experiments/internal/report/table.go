package report

import (
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/dustin/go-humanize"
)

const notMeasured = "n/a"

// Table is a Markdown table. Columns that hold numbers are aligned to the right.
type Table struct {
	header  []string
	numeric []bool
	rows    [][]string
}

// NewTable returns a table without rows.
func NewTable(header ...string) *Table {
	return &Table{header: header, numeric: make([]bool, len(header))}
}

// Row adds a row with a cell for each column.
func (t *Table) Row(cells ...any) {
	row := make([]string, len(t.header))
	for i, cell := range cells {
		switch value := cell.(type) {
		case float64:
			row[i], t.numeric[i] = Number(value), true
		case int:
			row[i], t.numeric[i] = humanize.Comma(int64(value)), true
		default:
			row[i] = fmt.Sprint(value)
		}
	}
	t.rows = append(t.rows, row)
}

func (t *Table) String() string {
	line := func(cells []string) string { return "| " + strings.Join(cells, " | ") + " |" }
	rule := "|"
	for _, numeric := range t.numeric {
		rule += map[bool]string{false: "---|", true: "--:|"}[numeric]
	}
	lines := []string{line(t.header), rule}
	for _, row := range t.rows {
		lines = append(lines, line(row))
	}
	return strings.Join(lines, "\n")
}

// Number rounds to three significant digits, which is all that these measurements have.
func Number(value float64) string {
	if !measured(value) {
		return notMeasured
	}
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(value, 'e', 2, 64), 64)
	return humanize.Commaf(rounded)
}

func measured(value float64) bool { return !math.IsNaN(value) && !math.IsInf(value, 0) }

// Target is a bound that a figure should keep.
type Target struct {
	Bound   float64
	Ceiling bool
}

// AtLeast returns a lower bound.
func AtLeast(bound float64) Target { return Target{Bound: bound} }

// AtMost returns an upper bound.
func AtMost(bound float64) Target { return Target{Bound: bound, Ceiling: true} }

func (t Target) String() string {
	if t.Ceiling {
		return "≤ " + Number(t.Bound)
	}
	return "≥ " + Number(t.Bound)
}

// Verdict says whether the value meets the target.
func (t Target) Verdict(value float64) string {
	switch {
	case !measured(value):
		return notMeasured
	case t.Ceiling && value <= t.Bound, !t.Ceiling && value >= t.Bound:
		return "met"
	}
	return "**missed**"
}

// NewTargetTable returns a table for Judge.
func NewTargetTable() *Table { return NewTable("Figure", "Measured", "Target", "Verdict") }

// Judge adds a row that holds a figure against its target.
func (t *Table) Judge(figure string, value float64, target Target) {
	t.Row(figure, value, target, target.Verdict(value))
}
