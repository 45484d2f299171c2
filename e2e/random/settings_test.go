package random

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
)

const (
	strong = "strong"
	causal = "causal"
	strict = "strict"
)

var allModes = []string{strong, causal, strict}

// settings decide a run's steps, and tell the worker where to make them.
type settings struct {
	Seed    uint64
	Steps   int
	Mode    string
	Nodes   int
	WAN     bool
	Pause   time.Duration
	Only    []string
	Without []string

	Cluster string // the dev cluster's directory
}

func (s settings) validate() error {
	for _, name := range slices.Concat(s.Only, s.Without) {
		if !slices.ContainsFunc(kinds(), func(k kind) bool { return k.name == name }) {
			return fmt.Errorf("%q is no kind of step", name)
		}
	}
	switch {
	case len(s.kinds()) == 0:
		return errors.New("-without leaves no kind of step")
	case s.Steps < 0:
		return errors.New("-steps must not be negative")
	case s.Pause <= 0 || s.Pause > longestPause:
		return fmt.Errorf("-pause must be above 0 and at most %v", longestPause)
	}
	return nil
}

func (s settings) takes(name string) bool {
	return !slices.Contains(s.Without, name) && (len(s.Only) == 0 || slices.Contains(s.Only, name))
}

func (s settings) kinds() []kind {
	return filter(kinds(), func(k kind) bool { return s.takes(k.name) })
}

func (s settings) replayCommand() string {
	command := fmt.Sprintf("go test ./e2e/random -run RandomWork -v -story -mode %s -seed %d -steps %d -nodes %d -pause %v -wan=%t",
		s.Mode, s.Seed, s.Steps, s.Nodes, s.Pause, s.WAN)
	if len(s.Only) > 0 {
		command += " -only " + strings.Join(s.Only, ",")
	}
	if len(s.Without) > 0 {
		command += " -without " + strings.Join(s.Without, ",")
	}
	if *binary != "" {
		command += " -binary " + *binary
	}
	return command
}
