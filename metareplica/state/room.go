package state

import (
	"slices"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

// The memory that each takes beyond its text, with its share of a B-tree whose nodes are half full.
const (
	inodeOverhead   = 56
	extraFootprint  = 160
	entryFootprint  = 80
	extentFootprint = 80
)

func footprint(inode *namespace.Inode) int64 {
	switch {
	case inode == nil:
		return 0
	case inode.Extra != nil:
		return int64(inodeOverhead + extraFootprint + namespace.Weight(inode))
	}
	return int64(inodeOverhead + namespace.Weight(inode))
}

func (s stock) footprint() int64 {
	entries, names := s.entries.Size()
	return s.inodes.bytes + int64(entries)*entryFootprint + names + int64(s.extents.Len())*extentFootprint
}

// Footprint returns the memory that the partition's files take, with those that are arriving. It is cheap,
// and the same on every replica.
func (p *Partition) Footprint() int64 {
	total := p.footprint()
	for _, a := range p.arrivals {
		total += a.footprint()
	}
	return total
}

// Grows reports whether an operation is of a kind that makes the state larger.
func Grows(op *metawire.Op) bool {
	if t := op.Transact; t != nil {
		return !t.Trial && slices.ContainsFunc(t.Steps, stepGrows)
	}
	return op.Create != nil || op.Link != nil || op.WriteExtents != nil || op.Deliver != nil || op.SetXattr != nil && op.SetXattr.Value != nil
}

func stepGrows(step *metawire.Step) bool {
	act := step.Act
	return step.Errno == 0 && (act.Paste != nil || act.Copy != nil || act.Arrive != nil || Grows(namespace.OpOf(act)))
}

// fullness is the partitions that are over their budgets, as the replica that proposed a global batch knew them.
type fullness []int16

func (f fullness) has(id partition.ID) bool { return slices.Contains(f, int16(id)) }

// refuses reports whether a move or a transaction would bring something into a full partition.
// A transfer's tree is there already.
func (f fullness) refuses(op *metawire.Op) bool {
	if move := op.Prepare; move != nil && namespace.WellFormed(move) {
		return move.Source != nil && move.Source.Occupant.Partition != move.To && !move.IsSetTransfer() && f.has(partition.ID(move.To))
	}
	return op.Transact != nil && !op.Transact.Trial && slices.ContainsFunc(op.Transact.Steps, func(step *metawire.Step) bool {
		return f.has(partition.ID(step.Partition)) && stepGrows(step)
	})
}

// refusesHalf reports whether an effect would create something in a full partition.
func (f fullness) refusesHalf(effect *namespace.Effect) bool {
	return slices.ContainsFunc(effect.Halves, func(half namespace.Half) bool { return half.Created != nil && f.has(half.Partition) })
}
