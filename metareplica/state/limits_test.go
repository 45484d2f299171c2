package state

import (
	"fmt"
	"math"
	"slices"
	"syscall"
	"testing"

	"globalfs/internal/wire"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

func TestInodeNumbersStayInTheirPartition(t *testing.T) {
	f := newFixture(t)
	f.Global.nextIno = 1<<inoBitsPerPartition - inosPerRange - 1
	reserve := asRoot(&metawire.Op{Reserve: &metawire.Empty{}})
	f.expect(metawire.Verdict_DONE, 1, reserve)
	if reply := f.run(1, reserve); reply.Errno != int32(syscall.ENOSPC) {
		t.Fatalf("got %v, want ENOSPC", reply)
	}
}

func TestCreateNeedsAnUnusedNumberOfTheSender(t *testing.T) {
	f := newFixture(t)
	used := f.create(namespace.Root, "first", syscall.S_IFREG)
	for _, number := range []ino{used, namespace.Root, f.Global.Client(2).Inos.Start} {
		command := f.creation(namespace.Root, "second", syscall.S_IFREG)
		command.Op.Create.Ino = number
		f.expect(metawire.Verdict_FAILED, 1, command)
	}
}

func TestExtentsThatReachFarIntoABlockSurviveACheckpoint(t *testing.T) {
	f := newFixture(t)
	file := f.create(namespace.Root, "file", syscall.S_IFREG)
	for _, blockOffset := range []int32{0, math.MaxInt32} {
		extents := extentOf(1, math.MaxInt32)
		extents[0].BlockOffset = blockOffset
		f.run(1, asRoot(&metawire.Op{WriteExtents: &metawire.Write{Ino: file, Append: true, Extents: extents}}))
	}
	f.checkRestores()
}

func TestTreesThatCannotMove(t *testing.T) {
	fill := func(f *fixture, top ino, count int, policy *metawire.Policy) {
		for i := range count {
			dir := &namespace.Inode{Ino: 1<<40 + ino(i), Mode: syscall.S_IFDIR, Nlink: 2, Extra: &metawire.Extra{Policy: policy}}
			f.Global.store(dir)
			f.Global.entries.Set(top, namespace.Entry{Name: fmt.Sprint(i), Ino: dir.Ino})
		}
	}
	for name, build := range map[string]func(*fixture, ino){
		"a link leads out": func(f *fixture, top ino) {
			f.run(1, asRoot(&metawire.Op{Link: &metawire.Link{Ino: f.create(top, "in", syscall.S_IFREG), Dir: namespace.Root, Name: "out"}}))
		},
		"it has a boundary": func(f *fixture, top ino) {
			f.run(1, asRoot(&metawire.Op{SetPolicy: &metawire.SetPolicy{Dir: top, Policy: somePolicies[2]}}))
			f.create(top, "local", syscall.S_IFDIR)
		},
		"too many inodes": func(f *fixture, top ino) { fill(f, top, maxMovedInodes, nil) },
		"its vote could not be decoded": func(f *fixture, top ino) {
			policy := &metawire.Policy{Rule: int8(partition.ByHash), Partitions: slices.Repeat([]int16{1}, int(partition.MaxID))}
			fill(f, top, wire.MaxElements/len(policy.Partitions)+1, policy)
		},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			build(f, f.create(namespace.Root, "top", syscall.S_IFDIR))
			if reply := f.run(1, f.placing("top")); reply.Errno != int32(syscall.EXDEV) {
				t.Fatalf("got %v, want EXDEV", reply)
			}
		})
	}
}

func TestAMoveNeedsTheBlocksThatWereCopied(t *testing.T) {
	f := newFixture(t)
	file := f.create(f.create(namespace.Root, "top", syscall.S_IFDIR), "file", syscall.S_IFREG)
	planned := f.placing("top")
	f.run(2, asRoot(&metawire.Op{WriteExtents: &metawire.Write{Ino: file, Extents: extentOf(1, 1)}}))
	f.expect(metawire.Verdict_BUSY, 1, planned)
	f.expect(metawire.Verdict_DONE, 1, f.placing("top"))
}

func TestAnyDeliveredInodeCanBeRestored(t *testing.T) {
	f := newFixture(t)
	forged := &namespace.Inode{Ino: 99, Extra: &metawire.Extra{NamedIn: make([]ino, wire.MaxElements)}}
	parcel := &metawire.Parcel{Top: 99, Patches: []*metawire.Patch{{Ino: 99, Inode: forged}}}
	if err := f.Global.deliver(&metawire.Deliver{Parcel: parcel}); err != nil {
		t.Fatal(err)
	}
	f.checkRestores()
}
