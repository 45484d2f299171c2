package state

import (
	"maps"
	"slices"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
)

// Still returns a copy of a partition's files that no later entry changes, for long reads without a lock.
// Only its inodes, entries and paths may be read. The rules for Extents apply.
func (p *Partition) Still() *Partition {
	still := &Machine{}
	still.Global = &Partition{trees: p.machine.Global.clone(), machine: still, id: p.machine.Global.id}
	if p == p.machine.Global {
		return still.Global
	}
	return &Partition{trees: p.clone(), machine: still, id: p.id}
}

// Locked returns, in order, the inodes on which a client has locks.
func (p *Partition) Locked(id metawire.ClientID) []namespace.Ino {
	if c := p.clients[id]; c != nil {
		return slices.Sorted(maps.Keys(c.locked))
	}
	return nil
}

// Coverage is what a grant covers.
type Coverage struct {
	Top    namespace.Ino // the oldest of its inodes whose directory it does not cover
	Inodes int64
}

// Coverages finds what some grants cover. Only inodes say that, so it reads them all, or until it is told to stop.
func (p *Partition) Coverages(grants []metawire.GrantID, stop func() bool) (coverages map[metawire.GrantID]*Coverage, whole bool) {
	const stride = 4096
	coverages, whole = map[metawire.GrantID]*Coverage{}, true
	for _, id := range grants {
		coverages[id] = &Coverage{}
	}
	seen := 0
	p.inodes.Ascend(func(item numbered) bool {
		if covered := coverages[item.inode.Grant]; covered != nil && item.inode.Nlink > 0 {
			if covered.Inodes++; covered.Top == 0 {
				if parent := p.Inode(item.inode.Parent); parent == nil || parent.Grant != item.inode.Grant {
					covered.Top = item.ino
				}
			}
		}
		seen++
		whole = len(grants) > 0 && (seen%stride != 0 || !stop())
		return whole
	})
	return coverages, whole || len(grants) == 0
}
