package state

import (
	"bytes"
	"maps"
	"slices"
	"syscall"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

// arrival is a transfer at its destination. Its extents keep their blocks from being collected.
type arrival struct {
	metawire.Transfer
	stock
	locked map[ino]bool // until it is committed
	merged position
}

// position is how far the contents of an inode have been gone through.
type position struct {
	ino    ino
	after  string
	offset int64
}

func newArrival(transfer metawire.Transfer) *arrival {
	return &arrival{Transfer: transfer, stock: newStock(), locked: map[ino]bool{}}
}

// clone is for reading only.
func (a *arrival) clone() *arrival {
	return &arrival{Transfer: a.Transfer, stock: a.stock.clone(), merged: a.merged}
}

func (a *arrival) encode() *metawire.Arrival {
	return &metawire.Arrival{Transfer: new(a.Transfer), Merging: a.merged.ino, After: a.merged.after, Offset: a.merged.offset}
}

func (a *arrival) set(inode *namespace.Inode) {
	a.inodes.ReplaceOrInsert(numbered{inode.Ino, inode})
	if delete(a.locked, inode.Ino); len(namespace.ExtraOf(inode).Locks) > 0 {
		a.locked[inode.Ino] = true
	}
}

// arrivalOf returns the undecided transfer of a tree, or nil.
func (p *Partition) arrivalOf(top ino) *arrival {
	for _, a := range p.arrivals {
		if a.Top == top && a.Stage != metawire.Stage_COMMITTED {
			return a
		}
	}
	return nil
}

// deliver fails with ESTALE for a parcel that does not follow what is here.
func (p *Partition) deliver(op *metawire.Deliver) error {
	parcel := op.Parcel
	a, digest := p.arrivalOf(parcel.Top), digestOf(parcel)
	starts := len(parcel.Previous) == 0 && (a == nil || a.Begun != parcel.Begun)
	switch {
	case a != nil && bytes.Equal(a.Digest, digest):
		return nil
	case !starts && (a == nil || !bytes.Equal(a.Digest, parcel.Previous)):
		return syscall.ESTALE
	case p.id != partition.Global && slices.ContainsFunc(parcel.Patches, func(patch *metawire.Patch) bool { return patch.Inode != nil && namespace.MustBeGlobal(patch.Inode) }):
		return syscall.EINVAL
	case a == nil && len(p.arrivals) >= maxTransfers:
		return syscall.EBUSY
	case a != nil && a.Stage != metawire.Stage_OPEN, op.Stamp < p.OldestStamp():
		return errBusy
	case starts:
		p.giveUp(func(t *metawire.Transfer) bool { return a != nil && t == &a.Transfer })
		a = newArrival(metawire.Transfer{Top: parcel.Top, Begun: parcel.Begun})
		p.arrivals = append(p.arrivals, a)
	}
	a.Digest, a.Touched = digest, p.machine.clock
	for _, patch := range parcel.Patches {
		p.applyPatch(a, patch)
	}
	for _, number := range parcel.Dropped {
		a.inodes.Delete(numbered{ino: number})
		delete(a.locked, number)
		p.emptySpan(a, number, 0, namespace.MaxFileSize)
	}
	return nil
}

func (p *Partition) applyPatch(a *arrival, patch *metawire.Patch) {
	if patch.Inode != nil {
		a.set(namespace.Settled(patch.Inode, p.id, patch.Ino == a.Top && p.id != partition.Global))
	}
	for _, entry := range patch.Entries {
		if entry.Ino == 0 {
			a.entries.Delete(patch.Ino, entry.Name)
		} else {
			a.entries.Set(patch.Ino, *entry)
		}
	}
	for _, span := range patch.Spans {
		p.emptySpan(a, patch.Ino, span.Start, span.Limit)
	}
	a.addContents(&metawire.Record{Inode: &namespace.Inode{Ino: patch.Ino}, Extents: patch.Extents})
}

func (p *Partition) emptySpan(a *arrival, file ino, start, end int64) {
	if _, found := first(a.extents.Overlapping(file, start, end)); found {
		a.extents.Apply(namespace.ExtentEdit{Ino: file, Start: start, End: end})
		p.dropped++
	}
}

// checkArrived waits for those who have locks in the tree to be live here, or to lapse at the source.
func (p *Partition) checkArrived(a *arrival, digest []byte) error {
	switch {
	case a == nil || !bytes.Equal(a.Digest, digest):
		return syscall.ESTALE
	case a.Stage != metawire.Stage_OPEN:
		return errBusy
	}
	for number := range a.locked {
		if inode := a.get(number); p.withKnownLocks(inode) != inode {
			return errBusy
		}
	}
	return nil
}

// land makes the copy the tree.
func (p *Partition) land(a *arrival) {
	a.Stage = metawire.Stage_COMMITTED
	for _, number := range slices.Sorted(maps.Keys(a.locked)) {
		inode := p.withKnownLocks(a.get(number))
		a.set(inode)
		p.indexLocks(nil, inode)
	}
}
