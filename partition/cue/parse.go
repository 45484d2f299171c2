package cue

import (
	"fmt"
	"strconv"
	"strings"
	"syscall"
	"time"
)

const (
	maxCount      = 255
	maxSiteLength = 63
	maxTime       = 24 * time.Hour
)

// kind is one cue, in its usual spelling.
type kind string

const (
	site         kind = ".Site"
	keepTogether kind = ".KeepTogether"
	repLevel     kind = ".RepLevel"
	repSites     kind = ".RepSites"
	syncLevel    kind = ".SyncLevel"
	maxTimeKind  kind = ".MaxTime"
	eventual     kind = ".EventualConsistency"
	wholeFile    kind = ".WholeFile"
	hotspot      kind = ".Hotspot"
)

var kinds = []kind{site, keepTogether, repLevel, repSites, syncLevel, maxTimeKind, eventual, wholeFile, hotspot}

func (k kind) takesValue() bool {
	return k != keepTogether && k != eventual && k != wholeFile && k != hotspot
}

// Error says why a cue is bad or can't be met. It wraps syscall.EINVAL.
type Error struct {
	Cue    string
	Reason string
}

func (e *Error) Error() string { return fmt.Sprintf("cue %q: %s", e.Cue, e.Reason) }

// Unwrap returns syscall.EINVAL.
func (e *Error) Unwrap() error { return syscall.EINVAL }

// NotAName is the error of a call that would remove or rename a cue, or give its name to a file.
func NotAName(name string) error { return &Error{name, "a cue is not the name of a file"} }

// Is tells whether a path component is a cue, with a good value or a bad one.
// A name such as ".site", which lacks the "=" that its cue needs, is ordinary.
func Is(name string) bool {
	_, ok := kindOf(name)
	return ok
}

func kindOf(name string) (kind, bool) {
	if name == "" || name[0] != '.' {
		return "", false
	}
	key, _, hasValue := strings.Cut(name, "=")
	for _, k := range kinds {
		// Equal lengths keep out letters such as the Kelvin sign, which fold to ASCII.
		if len(key) == len(k) && strings.EqualFold(key, string(k)) {
			return k, hasValue || !k.takesValue()
		}
	}
	return "", false
}

// Add returns the set with the cue that a path component spells, which
// overrides an earlier one of its kind. Any error is an *Error.
func (s Set) Add(name string) (Set, error) {
	k, ok := kindOf(name)
	if !ok {
		return Set{}, &Error{name, "there is no such cue"}
	}
	_, value, hasValue := strings.Cut(name, "=")
	if hasValue && !k.takesValue() {
		return Set{}, &Error{name, "it takes no value"}
	}
	var problem string
	switch k {
	case site:
		s.Site, problem = parseSite(value)
	case repLevel:
		s.RepLevel, problem = parseNumber(value, "copies", maxCount)
	case repSites:
		s.RepSites, problem = parseNumber(value, "regions", maxCount)
	case syncLevel:
		s.SyncLevel, problem = parseNumber(value, "copies", maxCount)
	case maxTimeKind:
		var milliseconds int
		milliseconds, problem = parseNumber(value, "milliseconds", int(maxTime.Milliseconds()))
		s.MaxTime = time.Duration(milliseconds) * time.Millisecond
	case keepTogether:
		s.KeepTogether = true
	case eventual:
		s.Eventual = true
	case wholeFile:
		s.WholeFile = true
	case hotspot:
		s.Hotspot = true
	}
	if problem != "" {
		return Set{}, &Error{name, problem}
	}
	return s, nil
}

func parseSite(value string) (name, problem string) {
	foreign := func(r rune) bool { return r <= ' ' || r > '~' || r == '/' }
	if value == "" || len(value) > maxSiteLength || strings.ContainsFunc(value, foreign) {
		return "", "the value must be the name of a region, random or local"
	}
	return strings.ToLower(value), ""
}

func parseNumber(value, unit string, most int) (number int, problem string) {
	n, err := strconv.ParseUint(value, 10, 31)
	if err != nil || n < 1 || int(n) > most {
		return 0, fmt.Sprintf("the value must be a whole number of %s from 1 to %d", unit, most)
	}
	return int(n), ""
}

// String spells the set as a relative path. That of no cues is empty.
func (s Set) String() string {
	var names []string
	add := func(given bool, k kind, value any) {
		switch {
		case given && k.takesValue():
			names = append(names, fmt.Sprintf("%s=%v", k, value))
		case given:
			names = append(names, string(k))
		}
	}
	add(s.Site != "", site, s.Site)
	add(s.KeepTogether, keepTogether, nil)
	add(s.RepLevel != 0, repLevel, s.RepLevel)
	add(s.RepSites != 0, repSites, s.RepSites)
	add(s.SyncLevel != 0, syncLevel, s.SyncLevel)
	add(s.MaxTime != 0, maxTimeKind, s.MaxTime.Milliseconds())
	add(s.Eventual, eventual, nil)
	add(s.WholeFile, wholeFile, nil)
	add(s.Hotspot, hotspot, nil)
	return strings.Join(names, "/")
}
