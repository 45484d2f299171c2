package config

import (
	"errors"
	"math"
	"regexp"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
)

// A comma is refused: it groups thousands for some, and starts the fraction for others.
var validSize = regexp.MustCompile(`^\d+(\.\d+)? *[a-zA-Z]*$`)

// ParseSize reads a number of bytes as users write it. A GB is 1000 MB, and a GiB is 1024 MiB.
func ParseSize(text string) (int64, error) {
	size, err := humanize.ParseBytes(text)
	if err != nil || !validSize.MatchString(text) || size == 0 || size >= math.MaxInt64 {
		return 0, errors.New(`use a size above zero, without commas, such as 512MiB or "1.5 GB"`)
	}
	return int64(size), nil
}

// size returns 0 if the key is absent.
func (s section) size(key string, least int64) int64 {
	if !s.has(key) {
		return 0
	}
	text := s.text(key, "")
	size, err := ParseSize(text)
	if err != nil {
		s.fail(s.at(key), "%s is %.64q; %v", key, text, err)
	} else if size < least {
		s.fail(s.at(key), "%s is only %s; give it at least %s", key, humanize.IBytes(uint64(size)), humanize.IBytes(uint64(least)))
	}
	return size
}

func (s section) duration(key string, fallback, least, most time.Duration) time.Duration {
	text := s.text(key, fallback.String())
	length, err := time.ParseDuration(unitSpaces.ReplaceAllString(strings.ToLower(text), "$1$2"))
	if err != nil || length < least || length > most {
		s.fail(s.at(key), "%s is %.64q; use a time from %v to %v with its unit, such as 500ms, 2s or 1m", key, text, least, most)
	}
	return length
}

// Only beside a unit, so that "1 5s" is not read as 15 s.
var unitSpaces = regexp.MustCompile(` +([a-zµ])|([a-z]) +`)
