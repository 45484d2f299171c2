package simulation

import (
	"errors"
	"slices"

	"globalfs/internal/testing/simulation/history"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica"
	"globalfs/metareplica/metarpc"
	"globalfs/metareplica/namespace"
)

// cache holds whole inodes, with the commands that are written back laid over them.
type cache struct {
	records    map[namespace.Ino]*metawire.Record
	dirtyUntil map[namespace.Ino]int // a ticket
	// fetching is the inode that is being fetched, until it changes.
	fetching namespace.Ino
}

func (c *cache) emptyCache() {
	*c = cache{records: map[namespace.Ino]*metawire.Record{}, dirtyUntil: map[namespace.Ino]int{}}
}

func (c *cache) invalidate(ino namespace.Ino) {
	if delete(c.records, ino); c.fetching == ino {
		c.fetching = 0
	}
}

func (c *cache) invalidateAll() {
	clear(c.records)
	c.fetching = 0
}

// view follows stubs to an inode, and leaves at where that ended. The record is nil if nothing is there.
func (c *client) view(at *ref, want metawire.Want) (record *metawire.Record, unsure bool) {
	for {
		if record, unsure = c.parts[at.partition].viewHere(at.ino, want); record == nil {
			return nil, false
		}
		home, away := namespace.Away(record.Inode)
		if !away {
			return record, unsure
		}
		at.partition = home
	}
}

func (p *part) viewHere(ino namespace.Ino, want metawire.Want) (record *metawire.Record, unsure bool) {
	if p.catchUp(); p.records[ino] != nil {
		p.reach(readCached)
		return p.records[ino], false
	}
	p.drainTo(p.dirtyUntil[ino])
	p.fetching = ino
	reply := p.fetch(ino, want)
	if p.followed && p.fetching == ino && reply.Record != nil && !reply.Unsure {
		p.records[ino] = reply.Record
	}
	return reply.Record, reply.Unsure
}

func (p *part) fetch(ino namespace.Ino, want metawire.Want) *metawire.ReadReply {
	p.reach(readFetched)
	request := &metawire.ReadRequest{
		Partition: int16(p.partition), Client: p.id, Vector: p.vector, Want: want, Ino: ino, Barrier: !p.followed, Strict: p.consistency == history.Strict,
	}
	for {
		if reply := ask(p, (*metareplica.Replica).Read, request, 2*metarpc.ReadWait); !reply.Again {
			p.reachOwnRegion(reply.Progress)
			p.takeIn(reply.Progress)
			p.catchUp()
			return reply
		}
	}
}

var errNotHeld = errors.New("not held, or not cached")

// heldStore is the namespace.Store of what a client may write back.
type heldStore struct{ *part }

func (s heldStore) Inode(ino namespace.Ino) (*namespace.Inode, error) {
	if record := s.records[ino]; record != nil && slices.Contains(s.active, record.Inode.Grant) {
		return record.Inode, nil
	}
	return nil, errNotHeld
}

func (s heldStore) Entry(dir namespace.Ino, name string) (namespace.Entry, error) {
	if entry := entryNamed(s.records[dir], name); entry != nil {
		return *entry, nil
	}
	return namespace.Entry{}, nil
}

// Covered is not asked of a file that only grows.
func (heldStore) Reaches(*namespace.Users, *namespace.Inode) bool { return true }

func (heldStore) Covered(namespace.Ino, int64, int64) (int64, error) { return 0, errNotHeld }

func entryNamed(dir *metawire.Record, name string) *namespace.Entry {
	if i := slices.IndexFunc(dir.Entries, func(e *namespace.Entry) bool { return e.Name == name }); i >= 0 {
		return dir.Entries[i]
	}
	return nil
}

// overlay copies the records that it changes, as a caller may still have the old ones.
func (c *cache) overlay(effect *namespace.Effect, ticket int) {
	for _, inode := range effect.Inodes {
		record := &metawire.Record{Inode: inode}
		if old := c.records[inode.Ino]; old != nil {
			record.Entries, record.Extents = slices.Clone(old.Entries), slices.Clone(old.Extents)
		}
		c.records[inode.Ino], c.dirtyUntil[inode.Ino] = record, ticket
	}
	for _, edit := range effect.Entries {
		dir := c.records[edit.Dir]
		if dir.Entries = slices.DeleteFunc(dir.Entries, func(e *namespace.Entry) bool { return e.Name == edit.Entry.Name }); edit.Entry.Ino != 0 {
			dir.Entries = append(dir.Entries, &edit.Entry)
		}
	}
	if edit := effect.Extents; edit != nil {
		c.records[edit.Ino].Extents = append(c.records[edit.Ino].Extents, edit.With[0].Encode())
	}
}
