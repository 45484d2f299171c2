package state

import (
	"slices"
	"syscall"
	"testing"

	"globalfs/datastore/block"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
)

func TestARewriteTakesEffectOnlyOnWhatWasRead(t *testing.T) {
	extent := func(offset, length int64, name byte) *metawire.Extent {
		return namespace.Extent{Offset: offset, Length: length, Block: block.Name{name}}.Encode()
	}
	write := func(f *fixture, file ino, offset int64, extents ...*metawire.Extent) {
		f.expect(metawire.Verdict_DONE, 1, asRoot(&metawire.Op{WriteExtents: &metawire.Write{Ino: file, Offset: offset, Extents: extents}}))
	}
	for name, test := range map[string]struct {
		meanwhile func(*fixture, *metawire.Rewrite)
		applies   bool
	}{
		"nothing":           {func(*fixture, *metawire.Rewrite) {}, true},
		"a write beside it": {func(f *fixture, op *metawire.Rewrite) { write(f, op.Ino, 20, extent(0, 5, 4)) }, true},
		"a write inside it": {func(f *fixture, op *metawire.Rewrite) { write(f, op.Ino, 19, extent(0, 1, 4)) }, false},
		"a grant":           {func(f *fixture, op *metawire.Rewrite) { f.run(2, wantingGrant(touching(op.Ino))) }, false},
		"a move":            {func(f *fixture, _ *metawire.Rewrite) { f.run(1, withStamp(f.placing("dir"))) }, false},
		"another length":    {func(_ *fixture, op *metawire.Rewrite) { op.After[0].Length++ }, false},
		"two epochs": {func(f *fixture, _ *metawire.Rewrite) {
			f.apply(&metawire.Action{StartEpoch: &metawire.StartEpoch{Epoch: 2}})
			f.apply(&metawire.Action{StartEpoch: &metawire.StartEpoch{Epoch: 3}})
		}, false},
	} {
		f := newFixture(t)
		file := f.create(f.create(namespace.Root, "dir", syscall.S_IFDIR), "file", syscall.S_IFREG)
		op := &metawire.Rewrite{Ino: file, Before: []*metawire.Extent{extent(0, 10, 1), extent(10, 10, 2)}, After: []*metawire.Extent{extent(0, 20, 3)}, Stamp: 1}
		write(f, file, 0, op.Before...)
		test.meanwhile(f, op)
		want := *f.Global.Inode(file)
		if test.applies {
			want.Extents--
		}
		outcome := f.apply(&metawire.Action{Rewrite: op})
		first := slices.Collect(f.Global.ExtentsFrom(file, 0))[0]
		if got := *f.Global.Inode(file); got != want || (first.Block[0] == 3) != test.applies || (len(outcome.Changes) == 1) != test.applies {
			t.Errorf("after %s: %v starts with %v, and the changes are %v", name, got, first, outcome.Changes)
		}
		f.checkRestores()
	}
}

func withStamp(command *metawire.Command) *metawire.Command {
	command.Op.Prepare.Stamp = 1
	return command
}
