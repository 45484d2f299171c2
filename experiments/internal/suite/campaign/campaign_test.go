package campaign

import (
	"errors"
	"os"
	"slices"
	"syscall"
	"testing"

	"globalfs/internal/dev/devdir"
)

func TestAPlanFollowsFromItsSeedAndHasEveryKind(t *testing.T) {
	faults := plan(1, 200)
	if !slices.Equal(faults, plan(1, 200)) || slices.Equal(faults, plan(2, 200)) {
		t.Error("the seed does not decide the plan")
	}
	for _, k := range append(slices.Clone(kinds), kind{devdir.Kill, everything}) {
		if !slices.ContainsFunc(faults, func(f fault) bool { return f.kind == k }) {
			t.Errorf("no fault is to %s %s", k.Action, k.Victim)
		}
	}
}

func TestOnlyWhatSpansAFaultIsEvidence(t *testing.T) {
	w := &watch{dir: devdir.Dir(t.TempDir()), calls: map[*underWay]bool{}}
	checkpoint := w.dir.Join("data", "a", "meta", "checkpoint.tmp1")
	if err := errors.Join(os.MkdirAll(w.dir.Join("data", "a", "meta"), 0o755), os.WriteFile(checkpoint, nil, 0o644)); err != nil {
		t.Fatal(err)
	}
	endRename, endSweep := w.begin(renaming, []string{"a", "b"}), w.begin(collecting, []string{"a"})
	endTransfer := w.begin(transacting, []string{"a"})
	before := w.involving([]string{"a"})
	if got := w.still(before); len(got) != len(activities) {
		t.Errorf("with all under way: %q", got)
	}
	if got := w.still(w.involving([]string{"b", "c"})); !slices.Equal(got, []activity{renaming}) {
		t.Errorf("at other targets: %q", got)
	}
	endRename(syscall.ECONNABORTED)
	endSweep(nil)
	endTransfer(nil)
	w.begin(collecting, []string{"a"})
	if err := os.Remove(checkpoint); err != nil {
		t.Fatal(err)
	}
	if got := w.still(before); !slices.Equal(got, []activity{renaming}) {
		t.Errorf("with the rename aborted and the others finished: %q", got)
	}
}
