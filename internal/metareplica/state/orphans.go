package state

import "globalfs/internal/wire/metawire"

// One entry reaps this many orphans at most, so that it holds up no update for long.
const maxReaped = 4096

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
