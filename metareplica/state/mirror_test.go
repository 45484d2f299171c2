package state

import (
	"bytes"
	"fmt"
	"slices"
	"syscall"
	"testing"

	"globalfs/internal/wire"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

// carrier is client 1's transfer of the fixture's directory "top" to region 1.
type carrier struct {
	*fixture
	top       ino
	delivered []byte
}

func newCarrier(t testing.TB) *carrier {
	c := &carrier{fixture: newFixture(t)}
	c.top = c.create(namespace.Root, "top", syscall.S_IFDIR|0o777)
	c.applyLocally(&metawire.Action{RegisterClient: &metawire.Register{Client: 1}})
	return c
}

func (f *fixture) applyLocally(action *metawire.Action) Outcome {
	f.Advance(f.Local.index+1, f.Global.index)
	return f.Local.Apply(decoded(f.t, &metawire.LogEntry{Action: action, Time: f.now}))
}

func (c *carrier) runLocally(command *metawire.Command) *metawire.Reply {
	state := c.Local.Client(1)
	batch := &metawire.Batch{Client: 1, Registration: state.Registration, FirstSequence: state.NextSequence, Commands: []*metawire.Command{command}}
	return c.applyLocally(&metawire.Action{Batch: batch}).Replies[0]
}

func (c *carrier) depart(seal bool) *metawire.DepartureStatus {
	c.expect(metawire.Verdict_DONE, 1, asRoot(&metawire.Op{Depart: &metawire.Depart{Top: c.top, To: 1, Delivered: c.delivered, Seal: seal}}))
	return c.Global.Departure(c.top)
}

func (c *carrier) deliver(parcel *metawire.Parcel, stamp int64) *metawire.Reply {
	return c.runLocally(asRoot(&metawire.Op{Deliver: &metawire.Deliver{Parcel: parcel, Stamp: stamp}}))
}

// step returns the parcel that it has carried, if there was one.
func (c *carrier) step(seal bool) *metawire.Parcel {
	d := c.depart(seal).Departure
	if d.Parcel != nil {
		if reply := c.deliver(d.Parcel, c.Local.Epoch()); reply.Verdict != metawire.Verdict_DONE {
			c.t.Fatalf("a parcel got %v", reply)
		}
		c.delivered = d.Transfer.Digest
	}
	return d.Parcel
}

func (c *carrier) catchUp(seal bool) (parcels []*metawire.Parcel) {
	for parcel := c.step(seal); parcel != nil; parcel = c.step(seal) {
		parcels = append(parcels, parcel)
	}
	return parcels
}

func (c *carrier) prepare() *metawire.Reply {
	slot := slotIn(c.Global, namespace.Root, "top")
	return c.run(1, asRoot(&metawire.Op{Prepare: &metawire.Move{Kind: metawire.MoveKind_PLACE, Source: slot, Destination: slot, To: 1, Transfer: c.delivered}}))
}

// commit returns the destination's vote.
func (c *carrier) commit() metawire.Verdict {
	reply := c.prepare()
	if reply.Move == 0 {
		c.t.Fatalf("the source voted %v", reply)
	}
	vote := c.Undecided()[reply.Move]
	c.apply(&metawire.Action{Vote: vote})
	return vote.Verdict
}

func (c *carrier) append(file ino, name byte) *metawire.Command {
	return asRoot(&metawire.Op{WriteExtents: &metawire.Write{Ino: file, Append: true, Extents: extentOf(name, 10)}})
}

// In the simulation of regions, few updates hit a tree that is on its way. Here nearly all do.
func TestTheCopyOfABusyTreeIsExact(t *testing.T) {
	for seed := range uint64(5 * *seeds) {
		s, c := newSimulation(t, seed), newCarrier(t)
		c.limits = tinyLimits
		c.create(namespace.Root, "outside", syscall.S_IFDIR|0o777)
		for range 400 {
			op := s.someOp(c.Global, func(inode *namespace.Inode) bool { return inode.Ino != namespace.Root })
			switch {
			case op.SetPolicy != nil, op.Remove != nil && op.Remove.Dir == namespace.Root, op.Rename != nil && op.Rename.FromDir == namespace.Root:
				continue
			case op.Create != nil:
				if op.Create.Ino = c.Global.Client(1).Inos.Start; op.Create.Cues != nil {
					op.Create.Cues.Site, op.Create.Cues.Sites = nil, 0 // which would keep the tree from moving
				}
			case op.WriteExtents != nil:
				// Pieces of one block at their own offsets join.
				op.WriteExtents.Extents[0].Block, op.WriteExtents.Extents[0].BlockOffset = extentOf(1, 1)[0].Block, int32(op.WriteExtents.Offset)
				s.mostlyFor(c.Global.Inode(op.WriteExtents.Ino), op.WriteExtents.Extents)
			}
			if c.run(1, asRoot(op)); s.oneIn(3) {
				c.step(false)
			}
			if s.oneIn(40) {
				c.apply(&metawire.Action{Reap: &metawire.Reap{Through: c.Global.Index()}})
				regional, global := c.Local.index, c.Global.index
				c.Machine = restored(t, checkpointOf(t, c.Machine), 1)
				c.Advance(regional, global)
			}
			if s.oneIn(30) {
				c.catchUp(false)
				c.checkCopy()
			}
		}
	}
}

func (c *carrier) checkCopy() {
	c.t.Helper()
	tree, d, a := treeIn(viewOf(c.Machine).records[partition.Global], c.top), c.Global.departureOf(c.top), c.Local.arrivalOf(c.top)
	copied, names, leadsOut, items := &Partition{trees: trees{stock: a.stock}}, map[ino]int32{}, false, 0
	for number, record := range tree {
		got := copied.wholeRecord(a.get(number))
		if got.Inode.Version != record.Inode.Version || got.Inode.Nlink != record.Inode.Nlink || !sameEntries(got, record) || !sameExtents(got, record) {
			c.t.Fatalf("the copy of %v is %v", record, got)
		}
		for _, entry := range record.Entries {
			names[entry.Ino]++
		}
		items += len(record.Entries) + len(record.Extents)
	}
	for number, count := range names {
		leadsOut = leadsOut || !namespace.IsDir(tree[number].Inode) && tree[number].Inode.Nlink != count
	}
	for range a.entries.All() {
		items--
	}
	if a.inodes.Len() != len(tree) || d.members.Len() != len(tree) || items != a.extents.Len() || d.changedSpans.Len() > 0 {
		c.t.Fatalf("a tree of %d inodes has %d members and %d copies, or contents are left over", len(tree), d.members.Len(), a.inodes.Len())
	}
	if obstacle := c.Global.Departure(c.top).Obstacle; leadsOut != (obstacle == metawire.Obstacle_LINK) {
		c.t.Fatalf("the obstacle is %v", obstacle)
	}
}

func TestEveryStepOfATransferIsBounded(t *testing.T) {
	const count = 3000
	c := newCarrier(t)
	c.limits = limits{parcelWeight: 8 << 10, parcelBytes: 1 << 20, tidyItems: 100, smallItems: 10}
	file := c.create(c.top, "large", syscall.S_IFREG)
	var small ino
	for i := range count {
		small = c.create(c.top, fmt.Sprint(i), syscall.S_IFREG)
		c.run(1, c.append(file, byte(i)))
	}
	want := treeIn(viewOf(c.Machine).records[partition.Global], c.top)

	extents := 0
	for _, parcel := range c.catchUp(true) {
		if encoded, _ := wire.Marshal(parcel); len(encoded) > c.limits.parcelWeight {
			t.Fatalf("a parcel has %d bytes", len(encoded))
		}
		extents += extentsOf(parcel).Len()
	}
	if c.commit(); extents != count || c.Local.extents.Len() > c.limits.tidyItems {
		t.Fatalf("%d extents were sent, and the decision has merged %d", extents, c.Local.extents.Len())
	}
	if a, b := c.runLocally(touching(small)), c.runLocally(touching(file)); a.Verdict != metawire.Verdict_DONE || b.Verdict != metawire.Verdict_BUSY {
		t.Fatalf("before tidying, a small file gives %v and a large one %v", a, b)
	}
	steps := 0
	for ; c.Global.Untidy() || c.Local.Untidy(); steps++ {
		if got := c.Local.wholeRecord(c.Local.Inode(file)); !sameExtents(got, want[file]) || !isStub(c.Global.Inode(small)) {
			t.Fatalf("step %d of tidying shows", steps)
		}
		c.apply(&metawire.Action{Tidy: &metawire.Empty{}})
		c.applyLocally(&metawire.Action{Tidy: &metawire.Empty{}})
	}
	if ideal := 3 * count / c.limits.tidyItems; steps < ideal-2 || steps > ideal+2 || c.Global.extents.Len() > 0 || c.Local.extents.Len() != count {
		t.Fatalf("tidying took %d steps, and left %d extents", steps, c.Global.extents.Len())
	}
}

func TestASealEnds(t *testing.T) {
	for name, end := range map[string]func(*carrier){
		"on request":        func(c *carrier) { c.run(1, asRoot(&metawire.Op{Unseal: &metawire.Unseal{Top: c.top}})) },
		"with a lapse":      func(c *carrier) { c.lapse(1) },
		"with its client":   func(c *carrier) { c.submit(1, asRoot(&metawire.Op{Leave: &metawire.Empty{}})) },
		"with the transfer": func(c *carrier) { c.run(2, asRoot(&metawire.Op{Abandon: &metawire.Abandon{Top: c.top}})) },
		"with an abort":     func(c *carrier) { c.apply(&metawire.Action{AbortMove: &metawire.Abort{Move: c.prepare().Move}}) },
	} {
		t.Run(name, func(t *testing.T) {
			c := newCarrier(t)
			file := c.create(c.top, "file", syscall.S_IFREG)
			c.catchUp(true)
			c.expect(metawire.Verdict_BUSY, 2, touching(file))
			c.expect(metawire.Verdict_DONE, 2, touching(namespace.Root))
			end(c)
			c.expect(metawire.Verdict_DONE, 2, touching(file))
		})
	}
}

func TestATransferWaitsForWhatIsWrittenBack(t *testing.T) {
	c := newCarrier(t)
	file := c.create(c.top, "file", syscall.S_IFREG)
	grant := c.run(2, wantingGrant(touching(file))).Grant
	c.catchUp(true)
	if reply := c.prepare(); reply.Verdict != metawire.Verdict_BUSY || !slices.Contains(c.Global.Recalled(2), grant) {
		t.Fatalf("while the tree is held, the vote is %v, and %v is recalled", reply, c.Global.Recalled(2))
	}
	write := c.append(file, 1)
	write.Holding = metawire.Holding_ALL
	c.submit(2, write, asRoot(&metawire.Op{Release: &metawire.Release{Grants: []metawire.GrantID{grant}}}))
	if reply := c.prepare(); reply.Verdict != metawire.Verdict_BUSY {
		t.Fatalf("while the copy lacks a write, the vote is %v", reply)
	}
	if c.catchUp(true); c.commit() != metawire.Verdict_DONE || c.Local.Inode(file).Size != 10 {
		t.Fatalf("the file has arrived as %v", c.Local.Inode(file))
	}
}

func TestATransferWaitsForThoseWhoHaveLocks(t *testing.T) {
	c := newCarrier(t)
	file := c.create(c.top, "file", syscall.S_IFREG)
	c.run(2, asRoot(&metawire.Op{SetLock: &metawire.SetLock{Ino: file, Lock: &metawire.Lock{Kind: metawire.LockKind_EXCLUSIVE}}}))
	if c.catchUp(true); c.commit() != metawire.Verdict_BUSY {
		t.Fatal("a lock was left behind")
	}
	c.applyLocally(&metawire.Action{RegisterClient: &metawire.Register{Client: 2}})
	if c.commit() != metawire.Verdict_DONE || !namespace.HasLockOf(c.Local.Inode(file), 2) {
		t.Fatalf("the file has arrived as %v", c.Local.Inode(file))
	}
}

func TestBothSidesOfATransferKeepTheirBlocks(t *testing.T) {
	c := newCarrier(t)
	file := c.create(c.top, "file", syscall.S_IFREG)
	c.run(1, c.append(file, 7))
	keeps := func(p *Partition) bool {
		for _, set := range append(p.InTransit(), p.Extents()) {
			for _, extent := range set.All() {
				return bytes.Equal(extent.Block[:], extentOf(7, 1)[0].Block)
			}
		}
		return false
	}
	parcel := c.depart(false).Departure.Parcel
	if c.run(2, asRoot(&metawire.Op{SetAttr: &metawire.SetAttr{Ino: file, Size: new(int64(0))}})); !keeps(c.Global) {
		t.Error("the source would collect a block that has still to be copied")
	}
	epoch := c.tryEpochs(c.Local, 4)
	if reply := c.deliver(parcel, epoch-2); reply.Verdict != metawire.Verdict_BUSY {
		t.Errorf("blocks that may be gone got %v", reply)
	}
	if c.deliver(parcel, epoch-1); c.tryEpochs(c.Local, 4) != epoch+4 || !keeps(c.Local) {
		t.Error("the destination holds its epoch, or would collect what was copied")
	}
	dropped := c.Local.Dropped()
	c.apply(&metawire.Action{Expire: &metawire.Expire{Before: 1}})
	if c.applyLocally(&metawire.Action{Expire: &metawire.Expire{Before: 1}}); keeps(c.Global) || keeps(c.Local) || c.Local.Dropped() == dropped {
		t.Error("an expired transfer keeps its blocks")
	}
}

func TestAFileRenamedToABoundaryOutlivesTheTidyingOfItsOldTree(t *testing.T) {
	c := newCarrier(t)
	c.limits = tinyLimits
	var file ino
	for i := range 20 {
		file = c.create(c.top, fmt.Sprint(i), syscall.S_IFREG)
	}
	home := c.create(namespace.Root, "home", syscall.S_IFDIR)
	c.expect(metawire.Verdict_DONE, 1, placingChildren(home, partition.InRegion, 1))
	c.catchUp(true)
	c.commit()
	for c.Local.Untidy() {
		c.applyLocally(&metawire.Action{Tidy: &metawire.Empty{}})
	}
	reply := c.expect(metawire.Verdict_DONE, 1, asRoot(&metawire.Op{Prepare: &metawire.Move{
		Kind: metawire.MoveKind_RENAME, Source: slotIn(c.Local, c.top, "19"), Destination: slotIn(c.Global, home, "kept"),
		To: 1, BlocksDigest: namespace.BlocksDigest(nil),
	}}))
	c.apply(&metawire.Action{Vote: c.Undecided()[reply.Move]})
	for c.Global.Untidy() {
		c.apply(&metawire.Action{Tidy: &metawire.Empty{}})
	}
	if entry, _ := c.Global.Entry(home, "kept"); entry.Ino != file || c.Global.Inode(file).Nlink != 1 {
		t.Errorf("the name %v leads to %v", entry, c.Global.Inode(file))
	}
}

func TestOnlyItsOwnerGivesUpATransfer(t *testing.T) {
	c := newCarrier(t)
	c.step(false)
	abandon := &metawire.Command{Op: &metawire.Op{Abandon: &metawire.Abandon{Top: c.top}}, Caller: &namespace.Caller{UID: 7}}
	if reply := c.run(2, abandon); syscall.Errno(reply.Errno) != syscall.EPERM || c.Global.Departure(c.top) == nil {
		t.Errorf("another user got %v", reply)
	}
}
