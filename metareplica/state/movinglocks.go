package state

import (
	"slices"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

// MovingLocks returns the clients with a lock in the tree that an undecided rename takes out of one of the
// two partitions here. It leaves out the one that renames, which has registered at the destination before.
func (m *Machine) MovingLocks(id metawire.MoveID) (from, to partition.ID, lockers []metawire.ClientID) {
	for _, p := range []*Partition{m.Global, m.Local} {
		if to, lockers := p.leavingLocks(id); len(lockers) > 0 {
			return p.id, to, lockers
		}
	}
	return 0, 0, nil
}

// LockDestinations returns the partitions to which undecided renames take a client's locks.
func (p *Partition) LockDestinations(client metawire.ClientID) (ids []int16) {
	if c := p.clients[client]; c == nil || len(c.locked) == 0 {
		return nil
	}
	for id := range p.promises {
		if to, lockers := p.leavingLocks(id); slices.Contains(lockers, client) {
			ids = append(ids, int16(to))
		}
	}
	slices.Sort(ids)
	return slices.Compact(ids)
}

func (p *Partition) leavingLocks(id metawire.MoveID) (to partition.ID, lockers []metawire.ClientID) {
	promise := p.promises[id]
	if promise == nil || len(promise.Vote.Tree) == 0 {
		return 0, nil
	}
	pending := p.machine.Global.moves[id]
	to = partition.ID(pending.Command.Op.Prepare.To)
	if to == p.id {
		return 0, nil
	}
	for _, record := range promise.Vote.Tree {
		for _, lock := range namespace.ExtraOf(record.Inode).Locks {
			// The vote has the locks as they were. Whoever has lapsed since has none.
			c := p.clients[lock.Client]
			if c != nil && c.locked[record.Inode.Ino] && lock.Client != pending.Client && !slices.Contains(lockers, lock.Client) {
				lockers = append(lockers, lock.Client)
			}
		}
	}
	return to, lockers
}
