package state

import (
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

// Displaced looks at this many inodes at most.
const maxDisplacedScan = 1 << 14

func (p *Partition) indexDisplaced(before, after *namespace.Inode) {
	if namespace.IsDisplaced(after) {
		p.displaced[after.Ino] = struct{}{}
	} else if before != nil && namespace.IsDisplaced(before) {
		delete(p.displaced, after.Ino)
	}
}

// Displaced returns, by site, up to limit of the boundaries that wait to be moved there. Which ones varies.
func (p *Partition) Displaced(limit int) (bySite map[partition.ID][]namespace.Ino) {
	scanned := 0
	for number := range p.displaced {
		if scanned++; bySite == nil {
			bySite = map[partition.ID][]namespace.Ino{}
		} else if scanned > maxDisplacedScan {
			break
		}
		if inode := p.Inode(number); inode != nil && namespace.IsDisplaced(inode) {
			if site := partition.ID(namespace.CuesOf(inode).Home); len(bySite[site]) < limit {
				bySite[site] = append(bySite[site], number)
			}
		}
	}
	return bySite
}
