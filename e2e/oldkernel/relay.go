package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"
)

var (
	progressLine = regexp.MustCompile(`^(=== (RUN|PAUSE|CONT|NAME)|\s+--- PASS|$)`)
	missedLine   = regexp.MustCompile(`^(\s*--- SKIP|testing: warning: no tests to run)`)
	exitLine     = regexp.MustCompile(`^oldkernel: exit status (\d+)$`)
)

// relay passes the guest's output on. It returns an error unless the tests ran, ended well and skipped nothing.
func relay(out io.Writer, guest io.Reader, verbose bool) error {
	var failures []error
	verdict := errors.New("the guest stopped before the tests had ended")
	reader := bufio.NewReader(guest)
	for {
		line, err := reader.ReadString('\n')
		line = strings.TrimRight(line, "\r\n")
		exit := exitLine.FindStringSubmatch(line)
		switch {
		case exit != nil && exit[1] == "0":
			verdict = nil
		case exit != nil:
			verdict = fmt.Errorf("the tests ended with status %s", exit[1])
		case verbose || !progressLine.MatchString(line):
			fmt.Fprintln(out, line)
		}
		if missedLine.MatchString(line) {
			failures = append(failures, fmt.Errorf("a chosen test did not run: %s", strings.TrimSpace(line)))
		}
		if err != nil {
			return errors.Join(append(failures, verdict)...)
		}
	}
}
