package state

import (
	"cmp"
	"iter"
	"maps"
	"slices"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
)

const (
	// The high bits of an inode number are the partition that handed it out.
	inoBitsPerPartition = 48
	inosPerRange        = 1 << 20
	// Past this many clients that are not live and hold nothing, the oldest is forgotten.
	maxDormantClients = 256
)

type client struct {
	*metawire.ClientState
	grants map[metawire.GrantID]*metawire.Grant
	locked map[ino]bool
}

func newClient(stored *metawire.ClientState) *client {
	return &client{ClientState: stored, grants: map[metawire.GrantID]*metawire.Grant{}, locked: map[ino]bool{}}
}

func (c *client) firstReplyFrom(sequence int64) int {
	i, _ := slices.BinarySearchFunc(c.Replies, sequence, func(r *metawire.Reply, s int64) int { return cmp.Compare(r.Sequence, s) })
	return i
}

// Client returns a registered client's state, or nil. It is valid until the next entry is applied.
func (p *Partition) Client(id metawire.ClientID) *metawire.ClientState {
	if c := p.clients[id]; c != nil {
		return c.ClientState
	}
	return nil
}

// Clients yields the registered clients, in no order.
func (p *Partition) Clients() iter.Seq[*metawire.ClientState] {
	return func(yield func(*metawire.ClientState) bool) {
		for _, c := range p.clients {
			if !yield(c.ClientState) {
				return
			}
		}
	}
}

func (p *Partition) register(who *metawire.Register) {
	if c := p.clients[who.Client]; c != nil && c.Registration == who.Replaces && c.Who.Holder == who.Holder {
		p.fence(c)
	}
	if who.Client == 0 || p.clients[who.Client] != nil {
		return
	}
	var dormant []*client
	for _, id := range slices.Sorted(maps.Keys(p.clients)) {
		if c := p.clients[id]; succeeds(who, c.Who) {
			p.fence(c)
		} else if !c.Live && len(c.grants) == 0 {
			dormant = append(dormant, c)
		}
	}
	if len(dormant) > maxDormantClients {
		p.fence(slices.MinFunc(dormant, func(a, b *client) int { return cmp.Compare(a.Registration, b.Registration) }))
	}
	p.clients[who.Client] = newClient(&metawire.ClientState{Who: who, Registration: p.index, NextSequence: 1, Inos: p.reserve(), Live: true})
}

func succeeds(later, earlier *metawire.Register) bool {
	return later.Identity != 0 && earlier.Identity == later.Identity && earlier.Holder == later.Holder && earlier.Generation <= later.Generation
}

// reserve returns an empty range once the partition's numbers are used up.
func (p *Partition) reserve() *metawire.Range {
	if (p.nextIno+inosPerRange)>>inoBitsPerPartition != ino(p.id) {
		return &metawire.Range{}
	}
	p.nextIno += inosPerRange
	return &metawire.Range{Start: p.nextIno - inosPerRange, Limit: p.nextIno}
}

func cloneRange(r *metawire.Range) *metawire.Range {
	copied := *r
	return &copied
}

func (p *Partition) setLive(c *client, live bool) {
	if c == nil || c.Live == live {
		return
	}
	if c.Live = live; !live {
		c.Lapses++
		p.dropSeals(c)
		p.dropLocks(c)
	}
}

// fence ends a registration. Whatever the client has not committed by now is lost.
func (p *Partition) fence(c *client) {
	p.dropSeals(c)
	p.dropLocks(c)
	p.release(c, slices.Collect(maps.Keys(c.grants)))
	delete(p.clients, c.Who.Client)
}

func (p *Partition) dropLocks(c *client) {
	sender := p.machine.sender
	p.machine.sender = 0 // the sender has not foreseen these changes
	for _, number := range slices.Sorted(maps.Keys(c.locked)) {
		p.update(namespace.WithoutLocksOf(p.Inode(number), c.Who.Client), 0)
	}
	p.machine.sender = sender
}

func (p *Partition) indexLocks(before, after *namespace.Inode) {
	if before != nil {
		for _, lock := range namespace.ExtraOf(before).Locks {
			delete(p.clients[lock.Client].locked, before.Ino)
		}
	}
	if after != nil {
		for _, lock := range namespace.ExtraOf(after).Locks {
			p.clients[lock.Client].locked[after.Ino] = true
		}
	}
}

// withKnownLocks drops from an arriving inode the locks of clients that are not live here, as
// nothing would ever release those.
func (p *Partition) withKnownLocks(inode *namespace.Inode) *namespace.Inode {
	for _, lock := range namespace.ExtraOf(inode).Locks {
		if c := p.clients[lock.Client]; c == nil || !c.Live {
			inode = namespace.WithoutLocksOf(inode, lock.Client)
		}
	}
	return inode
}
