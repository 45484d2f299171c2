package state

import (
	"slices"

	"globalfs/internal/wire/metawire"
	"globalfs/partition"
)

// One entry reaps this many orphans at most, so that it holds up no update for long.
const maxReaped = 4096

// LastArrival returns an index of the global log after which no inode has moved into a region's partition.
// Replicas differ in it. For the global partition it is 0.
func (p *Partition) LastArrival() int64 { return p.lastArrival }

// bringsInodes reports whether a move or transaction takes inodes from another partition to the given one.
func bringsInodes(op *metawire.Op, to partition.ID) bool {
	if move := op.Prepare; move != nil {
		return move.Source != nil && partition.ID(move.To) == to && move.Source.Occupant.Partition != move.To
	}
	return slices.ContainsFunc(op.Transact.Steps, func(step *metawire.Step) bool {
		return step.Act.Arrive != nil && partition.ID(step.Partition) == to
	})
}

// Reapable counts the orphans that the command would remove, and reports whether that is all it could.
func (p *Partition) Reapable(reap *metawire.Reap) (count int, full bool) {
	count = len(p.victims(reap))
	return count, count == maxReaped
}

func (p *Partition) victims(reap *metawire.Reap) []ino {
	keep := make(map[ino]bool, len(reap.Keep))
	for _, number := range reap.Keep {
		keep[number] = true
	}
	var victims []ino
	p.orphans.Ascend(func(orphan metawire.Mark) bool {
		if orphan.At <= reap.Through && !keep[orphan.Ino] && !p.frozen[orphan.Ino] && !p.watches.has(orphan.Ino) {
			victims = append(victims, orphan.Ino)
		}
		return len(victims) < maxReaped
	})
	return victims
}

func (p *Partition) reap(reap *metawire.Reap) {
	for _, number := range p.victims(reap) {
		p.orphans.Delete(metawire.Mark{Ino: number})
		removed, _ := p.inodes.Delete(numbered{ino: number})
		p.indexLocks(removed.inode, nil)
		p.clearExtents(removed.inode)
	}
}
