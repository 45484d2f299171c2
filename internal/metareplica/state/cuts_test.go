package state

import (
	"fmt"
	"syscall"
	"testing"

	"globalfs/internal/metareplica/namespace"
	"globalfs/internal/partition"
	"globalfs/internal/wire/metawire"
)

func (f *fixture) stepCut(id metawire.CutID, step metawire.CutStep) {
	f.apply(&metawire.Action{StepCut: &metawire.StepCut{ID: id, Step: step, Pinned: []int16{int16(partition.Global)}}})
}

func TestCutPinsBlocksUntilItIsClosed(t *testing.T) {
	f := newFixture(t)
	file := f.create(namespace.Root, "file", syscall.S_IFREG)
	write := &metawire.Write{Ino: file, Extents: []*metawire.Extent{namespace.Extent{Length: 5}.Encode()}}
	f.expect(metawire.Verdict_DONE, 1, asRoot(&metawire.Op{WriteExtents: write}))
	f.stepCut(7, metawire.CutStep_OPEN)
	f.expect(metawire.Verdict_DONE, 1, asRoot(&metawire.Op{SetAttr: &metawire.SetAttr{Ino: file, Size: new(int64)}}))
	f.stepCut(7, metawire.CutStep_OPEN) // a repeat must not move it
	if pinned, known := f.Global.Pinned(); !known || len(pinned) != 1 || pinned[0].Len() != 1 || f.Global.Extents().Len() != 0 {
		t.Errorf("pinned: %v, %v", pinned, known)
	}

	f.checkRestores()
	restarted := restored(t, checkpointOf(t, f.Machine), 1)
	if _, known := restarted.Global.Pinned(); known || restarted.Cut(7).Readable() {
		t.Error("a replica that lacks the cut's trees would sweep, or serve the cut")
	}
	if _, known := restarted.Local.Pinned(); !known {
		t.Error("the cut holds up a partition that it does not pin")
	}

	dropped := f.Global.Dropped()
	f.stepCut(7, metawire.CutStep_CLOSE)
	f.stepCut(7, metawire.CutStep_RENEW)
	if pinned, known := f.Global.Pinned(); !known || pinned != nil || f.Global.Dropped() == dropped {
		t.Errorf("after closing, pinned: %v, %v; or the collector is not told", pinned, known)
	}
	for id := range metawire.CutID(2 * MaxCuts) {
		f.stepCut(id, metawire.CutStep_OPEN)
	}
	if len(f.Cuts()) != MaxCuts {
		t.Errorf("%d cuts are open", len(f.Cuts()))
	}
}

func TestCutIsReadInPages(t *testing.T) {
	const names = 9000
	f := newFixture(t)
	for i := range names {
		f.create(namespace.Root, fmt.Sprintf("%0255d", i), syscall.S_IFREG)
	}
	f.stepCut(1, metawire.CutStep_OPEN)
	f.create(namespace.Root, "later", syscall.S_IFREG)
	seen, pages, cursor := 0, 0, &metawire.Cursor{Ino: namespace.Root}
	for more := true; more; pages++ {
		page := f.Cut(1).Read(partition.Global, []*metawire.Cursor{cursor})
		for _, entry := range page.Records[0].Entries {
			if cursor.Name = entry.Name; entry.Name != fmt.Sprintf("%0255d", seen) {
				t.Fatalf("name %d is %q", seen, entry.Name)
			}
			seen++
		}
		more = page.More
	}
	if seen != names || pages < 2 {
		t.Errorf("%d names in %d pages", seen, pages)
	}
}
