package main

import (
	"io"
	"os/exec"
	"strings"
	"testing"
)

func TestOnlyAWholeRunThatPassedIsAPass(t *testing.T) {
	const passed, failed = "PASS\n\noldkernel: exit status 0\n", "FAIL\n\noldkernel: exit status 1\n"
	if err := relay(io.Discard, strings.NewReader(passed), false); err != nil {
		t.Error(err)
	}
	for printed, want := range map[string]string{
		"":       "stopped before the tests",
		"PASS\n": "stopped before the tests",
		failed:   "ended with status 1",
		"    --- SKIP: TestA/b (0.00s)\n" + passed:     "did not run: --- SKIP: TestA/b",
		"testing: warning: no tests to run\n" + passed: "did not run",
	} {
		err := relay(io.Discard, strings.NewReader(printed), false)
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("after %q: got %v, want %q", printed, err, want)
		}
	}
}

func TestFailuresArePassedOnAndProgressIsNot(t *testing.T) {
	const failure = "    a_test.go:1: wrong\n--- FAIL: TestA (0.00s)\n"
	var out strings.Builder
	_ = relay(&out, strings.NewReader("=== RUN   TestA\n"+failure+"    --- PASS: TestA/b (0.00s)\n"), false)
	if out.String() != failure {
		t.Errorf("got %q, want %q", out.String(), failure)
	}
}

func TestAShellReadsQuotedWordsBack(t *testing.T) {
	got, err := exec.Command("sh", "-c", "printf '[%s]' "+quote("^A$|B/c d", "it's", "")).Output()
	if want := "[^A$|B/c d][it's][]"; err != nil || string(got) != want {
		t.Errorf("got %q, %v, want %q", got, err, want)
	}
}
