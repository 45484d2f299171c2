package testcluster

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

const (
	tailLines  = 25
	crashLines = 80
	// keepLogsVariable names a directory that gets the whole logs of each failed test.
	keepLogsVariable = "GLOBALFS_TEST_LOGS"
)

var crashLine = regexp.MustCompile(`(?m)^(WARNING: DATA RACE|panic: |fatal error: )`)

func findCrashes(paths ...string) (err error) {
	for _, path := range paths {
		output, _ := os.ReadFile(path)
		err = errors.Join(err, findCrash(filepath.Base(path), string(output)))
	}
	return err
}

func findCrash(source, output string) error {
	at := crashLine.FindStringIndex(output)
	if at == nil {
		return nil
	}
	lines := strings.Split(output[at[0]:], "\n")
	return fmt.Errorf("%s raced or panicked:\n%s", source, strings.Join(lines[:min(len(lines), crashLines)], "\n"))
}

// tail leaves out a dump of goroutines, which would hide what came before it.
func tail(path string) string {
	output, _ := os.ReadFile(path)
	log, _, _ := strings.Cut(string(output), "SIGQUIT: quit")
	lines := strings.Split(strings.TrimSpace(log), "\n")
	return strings.Join(lines[max(0, len(lines)-tailLines):], "\n")
}

func printLogsIfFailed(t testing.TB, paths ...string) {
	if !t.Failed() {
		return
	}
	for _, path := range paths {
		t.Logf("the end of %s:\n%s", filepath.Base(path), tail(path))
	}
	keep := os.Getenv(keepLogsVariable)
	if keep == "" {
		t.Logf("set %s to a directory to keep the whole logs", keepLogsVariable)
		return
	}
	keep = filepath.Join(keep, t.Name())
	for _, path := range paths {
		output, err := os.ReadFile(path)
		if err := errors.Join(err, os.MkdirAll(keep, 0o755), os.WriteFile(filepath.Join(keep, filepath.Base(path)), output, 0o644)); err != nil {
			t.Log(err)
		}
	}
}
