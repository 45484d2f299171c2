package state

import (
	"errors"
	"syscall"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

// A moving tree travels in one log entry, which limits it.
const (
	maxMovedInodes = 10_000
	maxMovedBytes  = 8 << 20
	extentWeight   = 56
	entryWeight    = 24
)

// collectTree returns the tree below top, top first. It fails with EXDEV for one that can't move as a whole.
func (p *Partition) collectTree(top ino, store namespace.Store) ([]*metawire.Record, error) {
	var tree []*metawire.Record
	var refusal error
	weight, names := 0, map[ino]int32{top: 1}
	for queue := []ino{top}; len(queue) > 0; queue = queue[1:] {
		// Going on after a refusal recalls all of the tree at once.
		_, err := store.Inode(queue[0])
		refusal = firstOf(refusal, err)
		inode := p.Inode(queue[0])
		if _, away := namespace.Away(inode); away || namespace.IsDir(inode) && inode.Size > maxMovedInodes {
			return nil, syscall.EXDEV
		}
		if weight += namespace.Weight(inode) + int(inode.Extents)*extentWeight; weight > maxMovedBytes {
			return nil, syscall.EXDEV
		}
		record := p.wholeRecord(inode)
		tree = append(tree, record)
		for _, entry := range record.Entries {
			weight += entryWeight + len(entry.Name)
			if names[entry.Ino]++; names[entry.Ino] == 1 {
				queue = append(queue, entry.Ino)
			}
		}
		if len(names) > maxMovedInodes {
			return nil, syscall.EXDEV
		}
	}
	for _, record := range tree {
		if inode := record.Inode; refusal == nil && !namespace.IsDir(inode) && inode.Nlink != names[inode.Ino] {
			return nil, syscall.EXDEV
		}
	}
	return tree, refusal
}

func firstOf(earlier, later error) error {
	if earlier != nil {
		return earlier
	}
	return later
}

func (p *Partition) wholeRecord(inode *namespace.Inode) *metawire.Record {
	record := &metawire.Record{Inode: inode}
	for entry := range p.EntriesAfter(inode.Ino, "") {
		record.Entries = append(record.Entries, &entry)
	}
	for extent := range p.ExtentsFrom(inode.Ino, 0) {
		record.Extents = append(record.Extents, extent.Encode())
	}
	return record
}

func blocksOf(tree []*metawire.Record) [][]byte {
	var names [][]byte
	for _, record := range tree {
		for _, extent := range record.Extents {
			names = append(names, extent.Block)
		}
	}
	return names
}

// TreeBlocks returns the blocks that a move of the tree below top needs at its destination, and the
// inodes of the tree that are held. Top must exist. The users can't move a tree of which they may not read all.
func (p *Partition) TreeBlocks(users *namespace.Users, top namespace.Ino) (blocks [][]byte, held []*namespace.Inode, errno syscall.Errno) {
	tree, err := p.collectTree(top, unguarded{p})
	errno, _ = errors.AsType[syscall.Errno](err)
	for _, record := range tree {
		if !namespace.SeesContent(users, record.Inode) {
			return nil, nil, syscall.EXDEV
		}
		if p.Holder(record.Inode) != nil {
			held = append(held, record.Inode)
		}
	}
	return blocksOf(tree), held, errno
}

func (p *Partition) removeTree(tree []*metawire.Record, to partition.ID) {
	for _, record := range tree {
		p.entries.Clear(record.Inode.Ino)
		p.clearExtents(record.Inode)
		p.update(namespace.Forwarder(record.Inode, to), metawire.Moved)
		p.trackWhole(record.Inode.Ino)
	}
}

func (p *Partition) addTree(tree []*metawire.Record, command *metawire.Command) {
	for _, record := range tree {
		p.finishLeaving(record.Inode.Ino)
		p.addContents(record)
		p.trackWhole(record.Inode.Ino)
		p.update(p.withKnownLocks(namespace.Arriving(record.Inode, command)), metawire.Moved)
	}
}

func (s stock) addContents(record *metawire.Record) {
	for _, entry := range record.Entries {
		s.entries.Set(record.Inode.Ino, *entry)
	}
	for _, encoded := range record.Extents {
		if extent, ok := namespace.DecodeExtent(encoded); ok {
			s.extents.Add(record.Inode.Ino, extent)
		}
	}
}
