package state

import (
	"math"
	"slices"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
)

// tidying brings the stock into line with committed transfers. It changes nothing that a read can see.
type tidying struct {
	p        *Partition
	budget   int // of inodes, entries and extents
	announce bool
}

// Untidy reports whether a Tidy has anything to do.
func (p *Partition) Untidy() bool {
	return p.anyTransfer(func(t *metawire.Transfer) bool { return t.Stage == metawire.Stage_COMMITTED })
}

// Tidied returns a count that grows with each Tidy. Replicas differ in it.
func (p *Partition) Tidied() int64 { return p.tidied }

func (p *Partition) tidy() {
	t := &tidying{p: p, budget: p.machine.limits.tidyItems}
	for _, a := range slices.Clone(p.arrivals) {
		if a.Stage == metawire.Stage_COMMITTED {
			t.merge(a)
		}
	}
	for _, d := range slices.Clone(p.departures) {
		if d.Stage == metawire.Stage_COMMITTED {
			t.clearAway(d)
		}
	}
	p.tidied++
	p.machine.outcome.Untidy = p.Untidy()
}

func (t *tidying) spend() bool {
	t.budget--
	return t.budget >= 0
}

func (t *tidying) put(inode *namespace.Inode) {
	if t.announce {
		t.p.update(inode, metawire.Moved)
	} else {
		t.p.put(inode)
	}
}

// merge reports whether it has finished, as do the other steps.
func (t *tidying) merge(a *arrival) bool {
	for next, found := a.inodes.Min(); found; next, found = a.inodes.Min() {
		if a.merged.ino != next.ino {
			a.merged = position{ino: next.ino}
		}
		if !t.admit(a, next.inode, &a.merged) {
			return false
		}
	}
	t.p.arrivals = slices.DeleteFunc(t.p.arrivals, func(other *arrival) bool { return other == a })
	t.p.dropped++
	return true
}

// admit copies an inode to the stock, its contents first. Reads go to the arrival until all is there.
func (t *tidying) admit(a *arrival, inode *namespace.Inode, at *position) bool {
	p, number := t.p, inode.Ino
	for entry := range a.entries.After(number, at.after) {
		if !t.spend() {
			return false
		}
		p.entries.Set(number, entry)
		at.after = entry.Name
	}
	for extent := range a.extents.Overlapping(number, at.offset, namespace.MaxFileSize) {
		if !t.spend() {
			return false
		}
		p.extents.Add(number, extent)
		at.offset = extent.End()
	}
	if !t.spend() {
		return false
	}
	if isStub(inode) {
		inode = p.Inode(number)
	} else {
		// A forwarder from an earlier stay here is no orphan that this inode could take over from.
		p.inodes.Delete(numbered{ino: number})
		p.orphans.Delete(metawire.Mark{Ino: number})
	}
	if a.inodes.Delete(numbered{ino: number}); inode != nil {
		t.put(inode)
	}
	p.trackWhole(number)
	return true
}

// admitIfSmall reports whether commands can work on an inode, as far as arrivals are concerned.
func (p *Partition) admitIfSmall(number ino) bool {
	a, inode := p.waiting(number)
	if inode == nil {
		return true
	}
	items := int64(inode.Extents)
	if namespace.IsDir(inode) {
		items = inode.Size
	}
	return items <= p.machine.limits.smallItems && (&tidying{p: p, budget: math.MaxInt}).admit(a, inode, &position{})
}

func (t *tidying) clearAway(d *departure) bool {
	for next, found := d.members.Min(); found; next, found = d.members.Min() {
		if !t.dismiss(d, next.Ino) {
			return false
		}
	}
	t.p.departures = slices.DeleteFunc(t.p.departures, func(other *departure) bool { return other == d })
	return true
}

// dismiss leaves a forwarder of an inode. The move has dealt with the top, which may have become a boundary's stub.
func (t *tidying) dismiss(d *departure, number ino) bool {
	p := t.p
	for entry, found := first(p.entries.After(number, "")); found; entry, found = first(p.entries.After(number, "")) {
		if !t.spend() {
			return false
		}
		p.entries.Delete(number, entry.Name)
	}
	for {
		extent, found := first(p.extents.Overlapping(number, 0, namespace.MaxFileSize))
		if !t.spend() {
			return false
		}
		if !found {
			break
		}
		p.extents.Apply(namespace.ExtentEdit{Ino: number, Start: extent.Offset, End: extent.End()})
		p.dropped++
	}
	if forwarder := p.Inode(number); forwarder != nil && number != d.Top {
		t.put(forwarder)
	}
	d.members.Delete(metawire.Member{Ino: number})
	p.trackWhole(number)
	return true
}

// finishLeaving clears the way for an inode that is renamed back here before it has been tidied away.
func (p *Partition) finishLeaving(number ino) {
	if d := p.left(number); d != nil {
		(&tidying{p: p, budget: math.MaxInt}).dismiss(d, number)
	}
}
