package main

import (
	"strings"
	"testing"

	"globalfs/experiments/internal/lab"
)

func TestChoose(t *testing.T) {
	everything := func(string) bool { return true }
	if all, err := choose(nil, lab.Settings{Bench: "b", Tarball: "t"}, everything); err != nil || len(all) != len(catalog) {
		t.Errorf("with every input: %d experiments, %v", len(all), err)
	}
	if some, err := choose(nil, lab.Settings{Bench: "b"}, everything); err != nil || len(some) != len(catalog)-1 {
		t.Errorf("without a tarball: %d experiments, %v", len(some), err)
	}
	if one, err := choose([]string{"fsync", "fsync"}, lab.Settings{}, everything); err != nil || len(one) != 1 || one[0].name != "fsync" {
		t.Errorf("by name: %v, %v", one, err)
	}
	for _, name := range []string{"peers", "unknown"} {
		if _, err := choose([]string{name}, lab.Settings{}, everything); err == nil {
			t.Errorf("%s was accepted", name)
		}
	}
}

func TestChooseWithoutPrograms(t *testing.T) {
	nothing := func(string) bool { return false }
	if some, err := choose(nil, lab.Settings{Bench: "b", Tarball: "t"}, nothing); err != nil || len(some) != len(catalog)-2 {
		t.Errorf("%d experiments, %v", len(some), err)
	}
	for name, missing := range map[string]string{"webcache": "nginx-light", "mail": "dovecot-imapd"} {
		if _, err := choose([]string{name}, lab.Settings{}, nothing); err == nil || !strings.Contains(err.Error(), missing) {
			t.Errorf("%s: %v", name, err)
		}
	}
}
