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
	skipLine     = regexp.MustCompile(`^\s*--- SKIP`)
	exitLine     = regexp.MustCompile(`^oldkernel: exit status (\d+)$`)
)

// relay passes the guest's output on. It returns an error unless each suite ended well and skipped nothing.
func relay(out io.Writer, guest io.Reader, suites []suite, verbose bool) error {
	var failures []error
	reader := bufio.NewReader(guest)
	for {
		line, err := reader.ReadString('\n')
		line = strings.TrimRight(line, "\r\n")
		exit := exitLine.FindStringSubmatch(line)
		switch {
		case exit != nil && len(suites) > 0:
			if exit[1] != "0" {
				failures = append(failures, fmt.Errorf("the tests of %s ended with status %s", suites[0].pkg, exit[1]))
			}
			suites = suites[1:]
		case verbose || !progressLine.MatchString(line):
			fmt.Fprintln(out, line)
		}
		if skipLine.MatchString(line) {
			failures = append(failures, fmt.Errorf("no test may be skipped: %s", strings.TrimSpace(line)))
		}
		if err != nil {
			break
		}
	}
	if len(suites) > 0 {
		failures = append(failures, fmt.Errorf("the guest stopped before the tests of %s had ended", suites[0].pkg))
	}
	return errors.Join(failures...)
}
