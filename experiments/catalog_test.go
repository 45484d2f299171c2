package main

import (
	"testing"

	"globalfs/experiments/internal/lab"
)

func TestChoose(t *testing.T) {
	if all, err := choose(nil, lab.Settings{Bench: "b", Tarball: "t"}); err != nil || len(all) != len(catalog) {
		t.Errorf("with every input: %d experiments, %v", len(all), err)
	}
	if some, err := choose(nil, lab.Settings{Bench: "b"}); err != nil || len(some) != len(catalog)-1 {
		t.Errorf("without a tarball: %d experiments, %v", len(some), err)
	}
	if one, err := choose([]string{"fsync", "fsync"}, lab.Settings{}); err != nil || len(one) != 1 || one[0].name != "fsync" {
		t.Errorf("by name: %v, %v", one, err)
	}
	for _, name := range []string{"peers", "unknown"} {
		if _, err := choose([]string{name}, lab.Settings{}); err == nil {
			t.Errorf("%s was accepted", name)
		}
	}
}
