package state

import (
	"fmt"
	"maps"
	"slices"
	"syscall"
	"testing"

	"globalfs/internal/wire"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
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

// describeAll follows every name from the root, and returns what it finds by path.
func describeAll(t *testing.T, read func(partition.ID, ino) *metawire.Record) map[string]string {
	files, names := map[string]string{}, map[ino]int32{}
	var visit func(path string, id partition.ID, number ino)
	visit = func(path string, id partition.ID, number ino) {
		record := read(id, number)
		if home, away := namespace.Away(record.Inode); away {
			record, id = read(home, number), home
		}
		if _, away := namespace.Away(record.Inode); away {
			t.Fatalf("%s is in no partition", path)
		}
		if names[number]++; names[number] > record.Inode.Nlink || namespace.IsDir(record.Inode) && names[number] > 1 {
			t.Fatalf("%s is there more often than it has names", path)
		}
		encoded, _ := wire.Marshal(record)
		files[path] = fmt.Sprintf("%d %x", id, encoded)
		for _, entry := range record.Entries {
			visit(path+"/"+entry.Name, id, entry.Ino)
		}
	}
	visit("", partition.Global, namespace.Root)
	return files
}

// checkCut compares a cut that has just been opened with the state of that moment, once the machines have gone on.
func checkCut(t *testing.T, id metawire.CutID, latest func(partition.ID) *Partition, goOn func()) {
	want := describeAll(t, func(in partition.ID, number ino) *metawire.Record {
		return latest(in).wholeRecord(latest(in).Inode(number))
	})
	goOn()
	got := describeAll(t, func(in partition.ID, number ino) *metawire.Record {
		record := latest(in).machine.Cut(id).Read(in, []*metawire.Cursor{{Ino: number}}).Records[0]
		pinned, _ := latest(in).Pinned()
		if len(record.Extents) > 0 && !slices.ContainsFunc(pinned, func(e namespace.Extents) bool {
			return e.Covered(number, 0, namespace.MaxFileSize) == record.Inode.Allocated
		}) {
			t.Fatalf("the blocks of inode %d are not pinned", number)
		}
		return record
	})
	if !maps.Equal(got, want) {
		t.Fatalf("cut %d has %v, and should have %v", id, got, want)
	}
}

func steppingCut(id metawire.CutID, step metawire.CutStep) *metawire.Action {
	return &metawire.Action{StepCut: &metawire.StepCut{ID: id, Step: step, Pinned: []int16{0, 1, 2, 3}}}
}

func TestCutInTheMiddleOfMovesHasEveryFileOnce(t *testing.T) {
	s, undecided := newSimulation(t, 3), 0
	for id := range metawire.CutID(60) {
		s.commit(partition.Global, steppingCut(id, metawire.CutStep_OPEN))
		s.catchUp()
		undecided += len(s.latest(partition.Global).moves)
		checkCut(t, id, s.latest, func() { s.run(20) })
		s.commit(partition.Global, steppingCut(id, metawire.CutStep_CLOSE))
	}
	if undecided == 0 {
		t.Error("no cut met an undecided move")
	}
}

func TestCutAtEachStepOfATransferHasTheTreeOnce(t *testing.T) {
	c := newCarrier(t)
	c.limits = tinyLimits
	for i := range 10 {
		c.run(1, c.append(c.create(c.top, fmt.Sprint(i), syscall.S_IFREG), byte(i)))
	}
	across := func(step func()) {
		c.apply(steppingCut(1, metawire.CutStep_OPEN))
		checkCut(t, 1, c.Partition, step)
		c.apply(steppingCut(1, metawire.CutStep_CLOSE))
	}
	across(func() { c.step(false) })
	across(func() { c.catchUp(true) })
	across(func() { c.commit() })
	if !c.Global.Untidy() || !c.Local.Untidy() {
		t.Fatal("the transfer has left nothing to tidy")
	}
	for c.Global.Untidy() || c.Local.Untidy() {
		across(func() {
			c.apply(&metawire.Action{Tidy: &metawire.Empty{}})
			c.applyLocally(&metawire.Action{Tidy: &metawire.Empty{}})
		})
	}
}
