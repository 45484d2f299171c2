package state

import (
	"errors"
	"fmt"
	"slices"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

// audit walks a partition from its roots, and counts what its inodes claim to know.
type audit struct {
	p        *Partition
	records  records
	names    map[ino]int32
	reserved map[ino]int64 // boundaries that undecided moves will make in a directory
	err      error
}

func (a *audit) require(holds bool, what string, inode *namespace.Inode) {
	if !holds {
		a.err = errors.Join(a.err, fmt.Errorf("%s: %v", what, inode))
	}
}

func checkPartition(p *Partition, all records) error {
	a := &audit{p: p, records: all, names: make(map[ino]int32, len(all)), reserved: map[ino]int64{}}
	for _, pending := range p.moves {
		if move := pending.Command.Op.Prepare; move != nil && move.Source != nil && move.To != move.Destination.Dir.Partition {
			a.reserved[move.Destination.Dir.Ino]++
		}
	}
	for number, record := range all {
		if number == namespace.Root || namespace.ExtraOf(record.Inode).Boundary {
			a.visit(record)
		}
	}
	orphans := 0
	for _, record := range all {
		a.checkLinks(record)
		a.checkExtents(record)
		a.checkCues(record)
		a.checkHolding(record.Inode)
		// Tidying keeps the orphans in step with the stock.
		if stored := p.get(record.Inode.Ino); stored != nil && stored.Nlink == 0 && !isLasting(stored) {
			orphans++
			a.require(p.orphans.Has(metawire.Mark{Ino: record.Inode.Ino}), "an orphan would never be reaped", record.Inode)
		}
	}
	a.require(orphans == p.orphans.Len(), "something that has a name would be reaped", nil)
	a.checkStock()
	return a.err
}

// checkStock finds contents that belong to no inode, and that no tidying would remove.
func (a *audit) checkStock() {
	counted := newStock()
	a.p.inodes.Ascend(func(n numbered) bool { counted.inodes.ReplaceOrInsert(n); return true })
	for dir, entry := range a.p.entries.All() {
		counted.entries.Set(dir, entry)
	}
	counted.extents = a.p.extents
	a.require(counted.footprint() == a.p.footprint(), "the footprint has drifted", nil)
	if a.p.Untidy() {
		return
	}
	items := 0
	for _, record := range a.records {
		items += len(record.Entries) + len(record.Extents)
	}
	for range a.p.entries.All() {
		items--
	}
	a.require(items == a.p.extents.Len(), "contents have leaked", nil)
}

// visit counts a name of an inode, and returns the boundaries at and below it.
func (a *audit) visit(record *metawire.Record) int64 {
	inode := record.Inode
	a.names[inode.Ino]++
	if _, away := namespace.Away(inode); away {
		a.require(a.p.id == partition.Global, "a local directory has a boundary", inode)
		return 1
	}
	if !namespace.IsDir(inode) || a.names[inode.Ino] > 1 {
		return 0
	}
	boundaries, links := a.reserved[inode.Ino], int32(2)
	for _, entry := range record.Entries {
		child := a.records[entry.Ino]
		if a.require(child != nil, "an entry leads nowhere", inode); child == nil {
			continue
		}
		a.require(entry.Type == namespace.Type(child.Inode), "an entry has the wrong type", child.Inode)
		if namespace.IsDir(child.Inode) {
			links++
		}
		a.require(slices.Contains(namespace.Parents(child.Inode), inode.Ino), "wrong parent", child.Inode)
		boundaries += a.visit(child)
	}
	a.require(inode.Nlink == links && inode.Size == int64(len(record.Entries)), "wrong link count or size", inode)
	a.require(inode.Ino == namespace.Root || int64(namespace.ExtraOf(inode).BoundariesBelow) == boundaries, "wrong count of boundaries", inode)
	a.require(boundaries == 0 || namespace.CuesOf(inode).Group == 0, "what is kept together has a boundary", inode)
	a.require(boundaries == 0 || a.p.Holder(inode) == nil, "held on a path to a boundary", inode)
	return boundaries
}

func (a *audit) checkLinks(record *metawire.Record) {
	inode, want := record.Inode, record.Inode.Nlink
	if namespace.IsDir(inode) {
		want = min(want, 1)
	}
	a.require(a.names[inode.Ino] == want, "not reachable as often as it is linked", inode)
	named := int32(len(namespace.ExtraOf(inode).NamedIn))
	a.require(named == want && want > 1 || named == 0 && want <= 1, "its directories are not as many as its names", inode)
	a.require(inode.Nlink > 0 || len(record.Entries) == 0, "an orphan has entries", inode)
}

func (a *audit) checkExtents(record *metawire.Record) {
	var allocated, end int64
	for _, extent := range record.Extents {
		a.require(extent.Offset >= end && extent.Length > 0 && extent.BlockOffset >= 0, "a malformed extent", record.Inode)
		allocated, end = allocated+int64(extent.Length), extent.Offset+int64(extent.Length)
	}
	inode := record.Inode
	a.require(inode.Allocated == allocated && int(inode.Extents) == len(record.Extents) && end <= inode.Size, "its extents don't add up", inode)
}

func (a *audit) checkHolding(inode *namespace.Inode) {
	extra := namespace.ExtraOf(inode)
	if grant := a.p.Holder(inode); grant != nil {
		a.require(a.p.Client(grant.Holder) != nil, "held by nobody", inode)
		a.require(inode.Ino != namespace.Root && extra.Away == nil && !extra.Boundary && extra.Policy == nil, "held against the rules", inode)
		a.require(!a.p.Frozen(inode.Ino) && !a.p.watches.has(inode.Ino), "held, and frozen or watched", inode)
	}
	for _, lock := range extra.Locks {
		owner := a.p.Client(lock.Client)
		a.require(owner != nil && owner.Live, "locked by a client that is gone", inode)
	}
}

// checkBoundaries needs all regions to be at the end of the global log.
func (c *cluster) checkBoundaries() error {
	a := &audit{}
	global := c.regions[0].view.records[partition.Global]
	homes := map[ino]partition.ID{}
	for _, r := range c.regions {
		id := r.machine.Local.id
		for number, record := range r.view.records[id] {
			if _, away := namespace.Away(record.Inode); away {
				continue
			}
			stub := global[number]
			a.require(homes[number] == 0 && (stub == nil || namespace.ExtraOf(stub.Inode).Away != nil), "it is in two partitions", record.Inode)
			homes[number] = id
			a.require(namespace.ExtraOf(record.Inode).Boundary == (stub != nil && stub.Inode.Nlink > 0), "a boundary and its stub disagree", record.Inode)
		}
	}
	for number, stub := range global {
		home, away := namespace.Away(stub.Inode)
		if !away || stub.Inode.Nlink == 0 || c.latest(home) == nil {
			continue
		}
		if a.require(homes[number] == home, "a stub leads nowhere", stub.Inode); homes[number] == home {
			inode := c.latest(home).Inode(number)
			a.require(namespace.Type(inode) == namespace.Type(stub.Inode), "a stub has the wrong type", inode)
			a.require(!namespace.IsDir(inode) || inode.Parent == stub.Inode.Parent, "a boundary has the wrong parent", inode)
		}
	}
	return a.err
}
