package state

import (
	"iter"

	"globalfs/internal/wire/metawire"
	"globalfs/internal/wire/rosterwire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

// Partition is the state of one partition.
type Partition struct {
	trees
	machine *Machine
	id      partition.ID
	index   int64            // of the last entry applied
	vector  partition.Vector // merged from the commands applied

	epoch   int64
	dropped int64 // a count that grows whenever extents go; it is not part of the replicated state
	tidied  int64 // nor is this count of the steps of tidying

	lastArrival int64 // nor is this; see LastArrival

	roster *rosterwire.Roster // global partition only; nil until the members change

	clients   map[clientID]*client
	nextIno   ino
	displaced map[ino]struct{} // an index of the inodes

	grants    map[metawire.GrantID]*metawire.Grant
	lastGrant metawire.GrantID
	contended map[ino]int64 // when each was last recalled

	moves    map[metawire.MoveID]*metawire.PendingMove // global partition only
	promises map[metawire.MoveID]*metawire.Promise
	// What the promises forbid to others.
	frozen      map[ino]bool
	frozenNames map[slotKey]bool
	pins        map[ino]int
	watches     watches
}

func newPartition(machine *Machine, id partition.ID) *Partition {
	return &Partition{
		trees:       newTrees(),
		machine:     machine,
		id:          id,
		epoch:       1,
		displaced:   map[ino]struct{}{},
		clients:     map[clientID]*client{},
		nextIno:     ino(id)<<inoBitsPerPartition + namespace.Root + 1,
		grants:      map[metawire.GrantID]*metawire.Grant{},
		contended:   map[ino]int64{},
		moves:       map[metawire.MoveID]*metawire.PendingMove{},
		promises:    map[metawire.MoveID]*metawire.Promise{},
		frozen:      map[ino]bool{},
		frozenNames: map[slotKey]bool{},
		pins:        map[ino]int{},
		watches:     newWatches(),
	}
}

// ID returns the partition's id.
func (p *Partition) ID() partition.ID { return p.id }

// Index returns the index of the last entry applied from the partition's ring.
func (p *Partition) Index() int64 { return p.index }

// Vector returns what a client has seen once it has seen this partition.
func (p *Partition) Vector() partition.Vector {
	return p.vector.Advance(p.id, p.index).Advance(partition.Global, p.machine.Global.index)
}

// Inode returns an inode or its stub, or nil.
func (p *Partition) Inode(number namespace.Ino) *namespace.Inode { return p.inode(number) }

// Inodes returns the number of inodes, orphans and stubs included.
func (p *Partition) Inodes() int { return p.inodes.Len() }

// Entry returns the entry with a name.
func (p *Partition) Entry(dir namespace.Ino, name string) (namespace.Entry, bool) {
	return p.contents(dir).entries.Get(dir, name)
}

// EntriesAfter yields the entries whose names sort after name.
func (p *Partition) EntriesAfter(dir namespace.Ino, name string) iter.Seq[namespace.Entry] {
	return p.contents(dir).entries.After(dir, name)
}

// ExtentsFrom yields the extents that end after offset.
func (p *Partition) ExtentsFrom(file namespace.Ino, offset int64) iter.Seq[namespace.Extent] {
	return p.contents(file).extents.Overlapping(file, offset, namespace.MaxFileSize)
}

// store adds or replaces an inode, keeps the indexes over inodes current, and returns what it replaced.
func (p *Partition) store(inode *namespace.Inode) *namespace.Inode {
	previous, _ := p.inodes.ReplaceOrInsert(numbered{inode.Ino, inode})
	p.indexLocks(previous.inode, inode)
	p.indexDisplaced(previous.inode, inode)
	p.trackInode(inode.Ino)
	return previous.inode
}

// update stores a new state of an inode, and tells those who may have cached the old one.
func (p *Partition) update(inode *namespace.Inode, what int8) {
	previous := p.put(inode)
	if previous == nil && what&metawire.Moved == 0 {
		return
	}
	if previous != nil && previous.Version != inode.Version {
		what |= metawire.ChangedData
	}
	outcome, sender := p.machine.outcome, p.machine.sender
	outcome.Changes = append(outcome.Changes, Change{metawire.Change{Partition: int16(p.id), Ino: inode.Ino, What: what}, sender})
	outcome.Shared = outcome.Shared || previous == nil || p.Holder(previous) == nil
}

// put is store for an inode that may have lost its last name, or regained one by moving back.
func (p *Partition) put(inode *namespace.Inode) *namespace.Inode {
	if a, waiting := p.waiting(inode.Ino); waiting != nil && !isStub(waiting) {
		a.inodes.ReplaceOrInsert(numbered{inode.Ino, inode})
		p.indexLocks(waiting, inode)
		return waiting
	}
	previous := p.store(inode)
	wasOrphan := previous != nil && previous.Nlink == 0
	switch orphan := inode.Nlink == 0; {
	case wasOrphan && !orphan:
		p.orphans.Delete(metawire.Mark{Ino: inode.Ino})
	case orphan && !wasOrphan && !isLasting(inode):
		p.orphans.ReplaceOrInsert(metawire.Mark{Ino: inode.Ino, At: p.index})
	}
	return previous
}

// isLasting is true of a moved directory's stub. A process may sit in the directory without having it open.
func isLasting(inode *namespace.Inode) bool {
	away := namespace.ExtraOf(inode).Away
	return away != nil && away.Moved && namespace.IsDir(inode)
}

// commit makes an effect. A quiet one changed only what its sender holds and knows of.
func (p *Partition) commit(effect *namespace.Effect, quiet bool) {
	if effect.Extents != nil {
		p.noteOverwrite(effect.Extents)
		effect.Subject.Extents += int32(p.extents.Apply(*effect.Extents))
	}
	for _, edit := range effect.Entries {
		if edit.Entry.Ino == 0 {
			p.entries.Delete(edit.Dir, edit.Entry.Name)
		} else {
			p.entries.Set(edit.Dir, edit.Entry)
		}
	}
	p.trackContents(effect)
	for _, inode := range effect.Inodes {
		if quiet {
			p.put(inode)
		} else {
			p.update(inode, changesBesideAttributes(effect, inode))
		}
	}
}

func changesBesideAttributes(effect *namespace.Effect, inode *namespace.Inode) int8 {
	if _, away := namespace.Away(inode); away {
		return metawire.Moved
	}
	for _, edit := range effect.Entries {
		if edit.Dir == inode.Ino {
			return metawire.ChangedNames
		}
	}
	return 0
}
