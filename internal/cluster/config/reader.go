package config

import (
	"fmt"
	"net"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"go.yaml.in/yaml/v3"
)

// reader takes typed values out of a YAML tree. It keeps the first failure and gives zero values
// after it, so that the schema reads as a plain description.
type reader struct {
	file string
	base string         // what paths are relative to
	seen map[string]int // the line where each thing that must be unique first stood
	err  error
}

func (r *reader) failAt(line int, format string, args ...any) {
	if r.err == nil {
		r.err = fmt.Errorf("%s:%d: %s", r.file, line, fmt.Sprintf(format, args...))
	}
}

func (r *reader) fail(at *yaml.Node, format string, args ...any) { r.failAt(at.Line, format, args...) }

func (r *reader) unique(at *yaml.Node, what, cure string) {
	if line, taken := r.seen[what]; taken {
		r.fail(at, "%s is already used on line %d; %s", what, line, cure)
	}
	r.seen[what] = at.Line
}

func isEmpty(n *yaml.Node) bool { return n.Kind == yaml.ScalarNode && n.Tag == "!!null" }

func resolved(n *yaml.Node) *yaml.Node {
	if n.Kind == yaml.AliasNode {
		return n.Alias
	}
	return n
}

// section is a mapping whose keys are all known.
type section struct {
	*reader
	what   string
	start  *yaml.Node
	values map[string]*yaml.Node
}

func (r *reader) section(n *yaml.Node, what string, keys ...string) section {
	s := section{reader: r, what: what, start: n, values: map[string]*yaml.Node{}}
	if n = resolved(n); n.Kind != yaml.MappingNode {
		r.fail(n, "expected %s here; write it as \"key: value\" lines with the keys %s", what, strings.Join(keys, ", "))
		return s
	}
	for pair := range slices.Chunk(n.Content, 2) {
		key := pair[0]
		if !slices.Contains(keys, key.Value) {
			r.fail(key, "unknown key %.64q in %s; use one of %s", key.Value, what, strings.Join(keys, ", "))
		} else if first := s.values[key.Value]; first != nil {
			r.fail(key, "the key %s is already given on line %d; remove one", key.Value, first.Line)
		}
		s.values[key.Value] = resolved(pair[1])
	}
	return s
}

func (s section) has(key string) bool { return s.values[key] != nil }

// at returns where a key's value stands or, without one, where the section starts.
func (s section) at(key string) *yaml.Node {
	if s.has(key) {
		return s.values[key]
	}
	return s.start
}

// text returns a key's value. The key is required if there is no fallback.
func (s section) text(key, fallback string) string {
	switch n := s.values[key]; {
	case n == nil && fallback == "":
		s.fail(s.start, "%s has no %s; add the key %s", s.what, key, key)
	case n == nil:
	case n.Kind != yaml.ScalarNode || isEmpty(n) || strings.TrimSpace(n.Value) == "":
		s.fail(n, "%s needs a single value; write it after the colon", key)
	case strings.ContainsRune(n.Value, unicode.ReplacementChar):
		s.fail(n, "the value of %s is not valid Unicode; save the file as UTF-8", key)
	case n.Style == 0 && strings.IndexAny(n.Value, "“”„‘’") == 0:
		s.fail(n, "the value of %s is in typographic quotes; use plain ones", key)
	case strings.ContainsFunc(strings.TrimSpace(n.Value), unicode.IsControl):
		s.fail(n, "the value of %s holds a control character; write it on one line, without escapes", key)
	default:
		return strings.TrimSpace(n.Value)
	}
	return fallback
}

func (s section) list(key string) []*yaml.Node {
	n := s.at(key)
	if !s.has(key) || n.Kind != yaml.SequenceNode || len(n.Content) == 0 {
		s.fail(n, "%s has no list of %s; under the key %s, start each with \"- \"", s.what, key, key)
		return nil
	}
	return n.Content
}

func (s section) number(key string, fallback, limit int) int {
	text := s.text(key, strconv.Itoa(fallback))
	number, err := strconv.Atoi(text)
	if err != nil || number < 1 || number > limit {
		s.fail(s.at(key), "%s is %.64q; use a whole number from 1 to %d", key, text, limit)
	}
	return number
}

func (s section) path(key, fallback string) string {
	path := s.text(key, fallback)
	if strings.HasPrefix(path, "~") {
		s.fail(s.at(key), "%s starts with ~, which is not expanded; use an absolute path, or one relative to this file", key)
	}
	if filepath.IsAbs(path) {
		return filepath.Clean(path)
	}
	return filepath.Join(s.base, path)
}

// Names go into certificates, where case does not count, and into file names.
var validName = regexp.MustCompile(`^[a-z0-9]([a-z0-9-]{0,58}[a-z0-9])?$`)

func (s section) name(key, fallback string) string {
	name := s.text(key, fallback)
	if !validName.MatchString(name) {
		s.fail(s.at(key), "%.64q is not a valid %s; use up to 60 lower-case letters and digits, with hyphens between them", name, key)
	}
	return name
}

var validHost = regexp.MustCompile(`^[\w.:%-]{0,253}$`)

// endpoint returns a host and port in one spelling, so that duplicates show.
func (s section) endpoint(key string) (host, address string) {
	text := s.text(key, "")
	host, portText, err := net.SplitHostPort(text)
	port, _ := strconv.Atoi(portText)
	if err != nil || port < 1 || port > 65535 || !validHost.MatchString(host) {
		s.fail(s.at(key), "%.64q is not an address; write HOST:PORT, with a port from 1 to 65535", text)
	}
	if ip := net.ParseIP(host); ip != nil {
		host = ip.String()
	}
	return host, net.JoinHostPort(host, strconv.Itoa(port))
}

// address returns an endpoint that others dial.
func (s section) address(key string) (host, address string) {
	host, address = s.endpoint(key)
	if host == "" || net.ParseIP(host).IsUnspecified() {
		s.fail(s.at(key), "others cannot dial %s; name the node's host here, and put a wildcard under the key listen", address)
	}
	return strings.ToLower(host), address
}
