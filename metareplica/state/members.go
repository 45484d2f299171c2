package state

import (
	"slices"

	"globalfs/internal/cluster/config"
	"globalfs/internal/cluster/format"
	"globalfs/internal/wire/metawire"
	"globalfs/internal/wire/rosterwire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

// Roster returns the cluster's members, or nil if they are still its founders.
func (m *Machine) Roster() *rosterwire.Roster { return m.Global.roster }

// stageOf takes a region that has left, or has never been there, as leaving.
func stageOf(roster *rosterwire.Roster, id partition.ID) config.Stage {
	if roster == nil || id == partition.Global {
		return config.Active
	}
	if i := slices.IndexFunc(roster.Regions, func(r *rosterwire.Region) bool { return partition.ID(r.ID) == id }); i >= 0 {
		return config.Stage(roster.Regions[i].Stage)
	}
	return config.Leaving
}

// Places returns the partitions in which an operation may put something, or from which it takes something.
func Places(op *metawire.Op) (ids []partition.ID) {
	switch {
	case op.Prepare != nil && namespace.WellFormed(op.Prepare):
		return namespace.Participants(op.Prepare)
	case op.Transact != nil:
		for _, step := range op.Transact.Steps {
			for _, id := range append(Places(namespace.OpOf(step.Act)), partition.ID(step.Partition)) {
				if !slices.Contains(ids, id) && len(ids) <= int(partition.MaxID)+1 {
					ids = append(ids, id)
				}
			}
		}
	case op.Create != nil:
		if ids = append(ids, partition.ID(op.Create.Home)); op.Create.Cues != nil {
			ids = append(ids, namespace.SiteOf(op.Create.Cues).Partitions...)
		}
	case op.Depart != nil:
		return []partition.ID{partition.ID(op.Depart.To)}
	case op.SetPolicy != nil:
		for _, id := range op.SetPolicy.Policy.Partitions {
			ids = append(ids, partition.ID(id))
		}
	}
	return ids
}

// namesAbsentRegion keeps files out of a region that is not active. One that joins has not seen the entry,
// and one that leaves has been found empty.
func (p *Partition) namesAbsentRegion(op *metawire.Op) bool {
	return p.roster != nil && slices.ContainsFunc(Places(op), func(id partition.ID) bool { return stageOf(p.roster, id) != config.Active })
}

// changeMembers takes the next roster. What is placed in a region that leaves goes when the region has left.
func (m *Machine) changeMembers(change *rosterwire.Change) {
	p, next, version := m.Global, change.Roster, int32(1)
	if p.roster != nil {
		version = p.roster.Version
	}
	// The first roster is logged only for its format version.
	founding := p.roster == nil && next.Version == 1 && format.Of(next.Format) > m.format
	if next.Version != version+1 && !founding {
		return
	}
	has := func(roster *rosterwire.Roster, id partition.ID) bool {
		return roster == nil || slices.ContainsFunc(roster.Regions, func(r *rosterwire.Region) bool { return partition.ID(r.ID) == id })
	}
	var turning, gone []partition.ID
	for id := partition.ID(1); id <= partition.ID(next.LastRegion); id++ {
		if has(p.roster, id) && !has(next, id) {
			gone = append(gone, id)
		} else if stageOf(p.roster, id) != config.Leaving && stageOf(next, id) == config.Leaving {
			turning = append(turning, id)
		}
	}
	if departing := slices.Concat(turning, gone); len(departing) > 0 {
		if p.Untidy() {
			return // its names are not all where they can be counted; the operator's command tries again
		}
		// An undecided move may wait for such a region, or freeze what has to change here.
		m.abortMoves()
		if m.outcome.Placed = int64(len(p.boundariesInto(departing))); m.outcome.Placed > 0 && !change.Discard {
			return
		}
		p.forgetPolicies(departing)
		p.discardBoundaries(gone)
	}
	m.upgrade(format.Of(next.Format))
	next.Format = m.format.Field() // a command of the first release drops it
	p.roster, m.outcome.Placed, m.outcome.Roster = next, 0, next
}

func (m *Machine) abortMoves() {
	for _, pending := range inOrder(m.Global.moves) {
		m.decide(pending, retryVote)
	}
	m.sender = 0
}

// boundariesInto returns the names that lead into some regions.
func (p *Partition) boundariesInto(regions []partition.ID) (slots []*metawire.Slot) {
	stubs := map[ino]partition.ID{}
	p.inodes.Ascend(func(n numbered) bool {
		if home, away := namespace.Away(n.inode); away && slices.Contains(regions, home) {
			stubs[n.ino] = home
		}
		return true
	})
	for dir, entry := range p.entries.All() {
		if home, found := stubs[entry.Ino]; found {
			slots = append(slots, &metawire.Slot{Dir: &metawire.Ref{Ino: dir}, Name: entry.Name, Occupant: &metawire.Ref{Partition: int16(home), Ino: entry.Ino}})
		}
	}
	return slots
}

func (p *Partition) discardBoundaries(regions []partition.ID) {
	for _, slot := range p.boundariesInto(regions) {
		removal := &metawire.Move{Kind: metawire.MoveKind_REMOVE_DIR, Destination: slot}
		p.commitPromised(namespace.Detach(unguarded{p}, p.id, &metawire.Command{Op: &metawire.Op{Prepare: removal}, Caller: &namespace.Caller{}, Time: p.machine.clock}))
	}
}

// forgetPolicies takes some regions out of every directory's policy.
func (p *Partition) forgetPolicies(regions []partition.ID) {
	var changed []*namespace.Inode
	p.inodes.Ascend(func(n numbered) bool {
		if next := namespace.WithoutRegions(n.inode, regions); next != n.inode {
			changed = append(changed, next)
		}
		return true
	})
	for _, inode := range changed {
		p.update(inode, 0)
	}
}

// Seed returns the state from which a region that is joining starts, or nil if it is not joining.
func (m *Machine) Seed(region partition.ID) *Checkpoint {
	if stageOf(m.Global.roster, region) != config.Joining {
		return nil
	}
	return &Checkpoint{m.format, [2]frozenPartition{m.Global.freeze(), newPartition(m, region).freeze()}}
}
