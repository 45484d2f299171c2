package state

import (
	"syscall"
	"testing"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
)

// tryEpochs asks a partition for some more epochs, and returns the one that it is then in.
func (f *fixture) tryEpochs(p *Partition, count int) int64 {
	for range count {
		p.Apply(&metawire.LogEntry{Action: &metawire.Action{StartEpoch: &metawire.StartEpoch{Epoch: p.Epoch() + 1}}})
	}
	return p.Epoch()
}

func TestAReferenceNeedsARecentStamp(t *testing.T) {
	f := newFixture(t)
	file := f.create(namespace.Root, "f", syscall.S_IFREG)
	c := f.Global.Client(1)
	write := func(sequence, stamp int64) metawire.Fate {
		command := asRoot(&metawire.Op{WriteExtents: &metawire.Write{Ino: file, Append: true, Extents: extentOf(1, 10)}})
		batch := &metawire.Batch{Client: 1, Registration: c.Registration, FirstSequence: sequence, Stamp: stamp, Commands: []*metawire.Command{command}}
		return f.apply(&metawire.Action{Batch: batch}).Fate
	}
	first, epoch := c.NextSequence, f.tryEpochs(f.Global, 4)
	for _, step := range []struct {
		what            string
		sequence, stamp int64
		fate            metawire.Fate
		size            int64
	}{
		{"too old", first, epoch - 2, metawire.Fate_STALE, 0},
		{"stored again", first, epoch - 1, metawire.Fate_APPLIED, 10},
		{"a late copy of the first try", first, epoch - 2, metawire.Fate_APPLIED, 10},
		{"the next", first + 1, epoch, metawire.Fate_APPLIED, 20},
	} {
		if fate := write(step.sequence, step.stamp); fate != step.fate || f.Global.Inode(file).Size != step.size {
			t.Errorf("%s: %v, and the size is %d", step.what, fate, f.Global.Inode(file).Size)
		}
	}
	if got := restored(t, checkpointOf(t, f.Machine), 1).Global.Epoch(); got != epoch || epoch != 5 {
		t.Errorf("epoch %d is restored as %d", epoch, got)
	}
}

func TestAMoveHoldsItsDestinationsEpoch(t *testing.T) {
	f := newFixture(t)
	f.create(namespace.Root, "d", syscall.S_IFDIR)
	epoch := f.tryEpochs(f.Local, 4)
	prepare := func(stamp int64) *metawire.Vote {
		command := f.placing("d")
		command.Op.Prepare.Stamp = stamp
		move := f.expect(metawire.Verdict_DONE, 1, command).Move
		return f.Undecided()[move]
	}

	vote := prepare(epoch - 2)
	if f.apply(&metawire.Action{Vote: vote}); vote.Verdict != metawire.Verdict_BUSY {
		t.Fatalf("the vote on blocks that may be gone is %v", vote.Verdict)
	}
	vote = prepare(epoch - 1)
	if now := f.tryEpochs(f.Local, 1); vote.Verdict != metawire.Verdict_DONE || now != epoch {
		t.Fatalf("after the vote %v, the epoch went from %d to %d", vote.Verdict, epoch, now)
	}
	if f.apply(&metawire.Action{Vote: vote}); f.tryEpochs(f.Local, 1) != epoch+1 {
		t.Error("the epoch is still held after the decision")
	}
}
