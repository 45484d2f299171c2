package process

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestNumberAfter(t *testing.T) {
	const text = "Name:\tnode\nVmHWM:\t  5120 kB\n# HeapAlloc = 77\n"
	for label, want := range map[string]int64{"VmHWM:": 5120, "# HeapAlloc =": 77} {
		if got, err := numberAfter(text, label); got != want || err != nil {
			t.Errorf("%s gave %d, %v", label, got, err)
		}
	}
	for _, label := range []string{"Name:", "HWM:"} {
		if _, err := numberAfter(text, label); err == nil {
			t.Errorf("%s gave a number", label)
		}
	}
}

func TestUsageCountsWritesAndTime(t *testing.T) {
	before, err := UsageOf(os.Getpid())
	if err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(filepath.Join(t.TempDir(), "file"), []byte("x"), 0o644); err != nil {
		t.Fatal(err)
	}
	after, err := UsageOf(os.Getpid())
	if spent := after.Since(before); err != nil || spent.WriteCalls < 1 || spent.CPU <= 0 {
		t.Errorf("spent %+v, %v", spent, err)
	}
}

func TestServerThatFailsIsQuoted(t *testing.T) {
	server, err := Start(filepath.Join(t.TempDir(), "server.log"), "sh", "-c", "echo no disk; exit 1")
	if err != nil {
		t.Fatal(err)
	}
	for _, err := range []error{server.AwaitReady(t.Context()), server.Stop()} {
		if err == nil || !strings.Contains(err.Error(), "no disk") {
			t.Errorf("got %v", err)
		}
	}
}
