package config

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const maxFileBytes = 1 << 20

// Load reads and checks a cluster file. Its error is one line: the place, the cause and the cure.
func Load(path string) (*Cluster, error) {
	cluster, _, err := load(path)
	return cluster, err
}

// LoadLayout is Load for those who need the nodes listed. It also returns the weaknesses, each with its place.
func LoadLayout(path string) (cluster *Cluster, weaknesses []string, err error) {
	cluster, r, err := load(path)
	if err != nil {
		return nil, nil, err
	}
	if !cluster.ListsNodes() {
		return nil, nil, fmt.Errorf("%s:1: the file only says how to find the nodes; use the one that lists them under the key regions", path)
	}
	for _, w := range cluster.weaknesses() {
		weaknesses = append(weaknesses, fmt.Sprintf("%s:%d: %s", path, r.seen[w.subject], w.text))
	}
	return cluster, weaknesses, nil
}

func load(path string) (*Cluster, *reader, error) {
	raw, err := readFile(path)
	if err != nil {
		return nil, nil, err
	}
	absolute, err := filepath.Abs(path)
	if err != nil {
		return nil, nil, err
	}
	r := &reader{file: path, base: filepath.Dir(absolute), seen: map[string]int{}}
	root := r.parse(decodeText(raw))
	if r.err != nil {
		return nil, nil, r.err
	}
	cluster := r.cluster(root)
	if r.err != nil {
		return nil, nil, r.err
	}
	return cluster, r, nil
}

func readFile(path string) ([]byte, error) {
	var raw []byte
	file, err := os.Open(path)
	if err == nil {
		defer file.Close()
		raw, err = io.ReadAll(io.LimitReader(file, maxFileBytes+1))
	}
	if failure, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, fmt.Errorf("cannot read the cluster file %s: %w; give the path of a cluster file that you may read", path, failure.Err)
	}
	if len(raw) > maxFileBytes {
		return nil, fmt.Errorf("%s:1: the file is over the limit of 1 MiB; check that it is the cluster file", path)
	}
	return raw, err
}

// Editors and web pages leave these behind, and YAML would take them for part of a value.
var invisibles = strings.NewReplacer("\u00a0", " ", "\ufeff", "", "\u200b", "", "\x1a", "", "\r\r\n", "\n")

// decodeText turns bytes that are not valid into U+FFFD, which does no harm in a comment.
func decodeText(raw []byte) string {
	// Without a byte-order mark, UTF-16 shows by the zero byte in its first character, which is ASCII.
	assumed := unicode.UTF8
	switch bytes.IndexByte(raw, 0) {
	case 0:
		assumed = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	case 1:
		assumed = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	}
	decoded, _, _ := transform.Bytes(unicode.BOMOverride(assumed.NewDecoder()), raw) // these decoders never fail
	text := invisibles.Replace(strings.ToValidUTF8(string(decoded), "\ufffd"))
	return trailingBlanks.ReplaceAllString(text, "$1")
}

var (
	trailingBlanks = regexp.MustCompile(`[ \t]+(\r|\n|$)`)
	commonSlip     = regexp.MustCompile("(?m)^ *(\t|```)")
	syntaxError    = regexp.MustCompile(`^yaml: (?:line (\d+): )?(.*)`)
)

func (r *reader) parse(text string) *yaml.Node {
	decoder := yaml.NewDecoder(strings.NewReader(text))
	var root *yaml.Node
	for r.err == nil {
		var document yaml.Node
		switch err := decoder.Decode(&document); {
		case errors.Is(err, io.EOF) && root == nil:
			r.failAt(1, "the file is empty; describe the cluster under the keys name and regions")
		case errors.Is(err, io.EOF):
			return root
		case err != nil:
			r.failSyntax(err, text)
		case isEmpty(document.Content[0]):
		case root != nil:
			r.fail(&document, "a second YAML document starts here; keep one cluster in a file")
		default:
			root = document.Content[0]
		}
	}
	return nil
}

func (r *reader) failSyntax(err error, text string) {
	// The parser's own words for these two name neither them nor, always, their line.
	if at := commonSlip.FindStringIndex(text); at != nil {
		line := 1 + strings.Count(text[:at[0]], "\n")
		if text[at[1]-1] == '\t' {
			r.failAt(line, "this line is indented with a tab, which YAML does not allow; use spaces")
		}
		r.failAt(line, "this line is a Markdown fence, which is not part of the file; remove it")
	}
	line, cause := 1, err.Error()
	if match := syntaxError.FindStringSubmatch(cause); match != nil {
		line, _ = strconv.Atoi(match[1])
		cause = match[2]
	}
	r.failAt(max(line, 1), "not valid YAML: %s; check the quotes and colons from this line on, and indent with spaces, not tabs", cause)
}
