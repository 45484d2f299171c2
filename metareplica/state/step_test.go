package state

import (
	"maps"
	"slices"
	"testing"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

type records map[ino]*metawire.Record

// view is a copy of what clients can see of a replica.
type view struct {
	records map[partition.ID]records
	holders map[partition.ID]map[ino]clientID
	moves   map[metawire.MoveID]*metawire.PendingMove
}

func viewOf(m *Machine) view {
	v := view{map[partition.ID]records{}, map[partition.ID]map[ino]clientID{}, maps.Clone(m.Global.moves)}
	for _, p := range []*Partition{m.Global, m.Local} {
		all, holders := make(records, p.Inodes()), map[ino]clientID{}
		note := func(n numbered) bool {
			if inode := p.Inode(n.ino); inode != nil {
				all[n.ino] = p.wholeRecord(new(*inode))
				if grant := p.Holder(inode); grant != nil {
					holders[n.ino] = grant.Holder
				}
			}
			return true
		}
		p.inodes.Ascend(note)
		for _, a := range p.arrivals {
			a.inodes.Ascend(note)
		}
		v.records[p.id], v.holders[p.id] = all, holders
	}
	return v
}

func (r records) occupant(slot *metawire.Slot) ino {
	for _, entry := range r[slot.Dir.Ino].Entries {
		if entry.Name == slot.Name {
			return entry.Ino
		}
	}
	return 0
}

func sameEntries(a, b *metawire.Record) bool {
	return slices.EqualFunc(a.Entries, b.Entries, (*metawire.Entry).Equals)
}

func sameExtents(a, b *metawire.Record) bool {
	return slices.EqualFunc(a.Extents, b.Extents, (*metawire.Extent).Equals)
}

// step is one entry at one replica.
type step struct {
	t             testing.TB
	ring          partition.ID
	entry         *metawire.LogEntry
	outcome       Outcome
	before, after view
}

func (s step) require(holds bool, what string, subject ino) {
	if !holds {
		s.t.Fatalf("inode %d: %s, after %v", subject, what, s.entry)
	}
}

// checkChanges checks that whoever may have cached an inode is told that it has changed.
func (s step) checkChanges() {
	if s.outcome.Reset {
		s.require(s.outcome.Shared && s.entry.Action.Vote != nil, "a reset is not awaited, or has no cause", 0)
		return
	}
	for id, all := range s.before.records {
		for number, old := range all {
			now := s.after.records[id][number]
			if now == nil {
				s.require(old.Inode.Nlink == 0 && s.entry.Action.Reap != nil, "it has vanished", number)
			} else if !now.Equals(old) {
				s.checkChange(id, old, now)
			}
		}
	}
}

func (s step) checkChange(id partition.ID, old, now *metawire.Record) {
	number, batch := old.Inode.Ino, s.entry.Action.Batch
	holder := s.before.holders[id][number]
	bySender := batch != nil && id == s.ring && batch.Client == holder
	if writesBack(batch) && id == s.ring && (bySender || s.outcome.Granted) {
		return
	}
	var told bool
	var what int8
	for _, change := range s.outcome.Changes {
		if partition.ID(change.Partition) == id && change.Ino == number {
			told, what = true, what|change.What
		}
	}
	s.require(told, "its change is not told", number)
	s.require(holder != 0 || s.outcome.Shared, "its change is not awaited", number)
	s.require(sameEntries(old, now) || what&(metawire.ChangedNames|metawire.Moved) != 0, "its names changed untold", number)
	s.require(sameExtents(old, now) || what&(metawire.ChangedData|metawire.Moved) != 0, "its bytes changed untold", number)
	if taker := s.after.holders[id][number]; taker != 0 && taker != holder {
		s.require(s.outcome.Granted && what&metawire.Granted != 0, "its grant is not told", number)
	}
	if holder != 0 && !bySender && s.after.holders[id][number] == holder {
		// Only the locks of a client that has lapsed may go behind a holder's back.
		a, b := *old.Inode, *now.Inode
		a.Extra, b.Extra = nil, nil
		s.require(a == b && sameEntries(old, now) && sameExtents(old, now), "it changed while another held it", number)
	}
}

func writesBack(batch *metawire.Batch) bool {
	return batch != nil && slices.ContainsFunc(batch.Commands, func(c *metawire.Command) bool { return c.Holding == metawire.Holding_ALL })
}

// checkDecisions checks that each partition here does all of its part of a move, or none of it.
func (s step) checkDecisions(seen map[string]int) {
	for id, pending := range s.before.moves {
		if s.after.moves[id] != nil || pending.Command.Op.Prepare == nil {
			continue
		}
		vote, move := s.entry.Action.Vote, pending.Command.Op.Prepare
		if vote == nil || vote.Verdict != metawire.Verdict_DONE {
			seen["aborted move"]++
			s.checkNothingMoved()
			continue
		}
		seen[move.Kind.String()]++
		for here, after := range s.after.records {
			s.checkNamesMoved(here, after, move)
			for _, vote := range append([]*metawire.Vote{vote}, pending.Votes...) {
				s.checkTreeMoved(here, after, move, vote.Tree)
			}
		}
	}
}

func (s step) checkNothingMoved() {
	for id, all := range s.before.records {
		for number, old := range all {
			now := s.after.records[id][number]
			s.require(sameEntries(old, now) && sameExtents(old, now) && old.Inode.Nlink == now.Inode.Nlink, "what was given up has changed it", number)
		}
	}
}

func (s step) checkNamesMoved(here partition.ID, after records, move *metawire.Move) {
	before := s.before.records[here]
	for _, slot := range namespace.Slots(move) {
		var old, now ino
		if slot.Occupant != nil {
			old = slot.Occupant.Ino
		}
		if slot == move.Destination && move.Source != nil {
			now = move.Source.Occupant.Ino
		}
		if namespace.In(here, slot.Dir) {
			s.require(before.occupant(slot) == old, "a promised name did not stay", slot.Dir.Ino)
			s.require(after.occupant(slot) == now, "its name did not move", slot.Dir.Ino)
		}
	}
	if victim := namespace.Victim(move); namespace.In(here, victim) {
		s.require(after[victim.Ino].Inode.Nlink < before[victim.Ino].Inode.Nlink, "the victim kept its link", victim.Ino)
	}
}

func (s step) checkTreeMoved(here partition.ID, after records, move *metawire.Move, tree []*metawire.Record) {
	same := func(a, b *metawire.Record) bool {
		return a != nil && sameEntries(a, b) && sameExtents(a, b) && a.Inode.Mode == b.Inode.Mode &&
			a.Inode.Nlink == b.Inode.Nlink && a.Inode.Version == b.Inode.Version && a.Inode.UID == b.Inode.UID
	}
	for _, record := range tree {
		number, left := record.Inode.Ino, namespace.In(here, move.Source.Occupant)
		s.require(!left || same(s.before.records[here][number], record), "it changed after the vote", number)
		if here == partition.ID(move.To) {
			s.require(same(after[number], record), "it did not arrive", number)
		} else if left {
			home, away := namespace.Away(after[number].Inode)
			s.require(away && home == partition.ID(move.To), "it left no forwarder", number)
		}
	}
}
