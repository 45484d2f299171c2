package state

import (
	"slices"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
)

// watches count the undecided transactions that have read something. Nobody may change that, and anybody may read it.
type watches struct {
	inodes map[ino]int
	names  map[slotKey]int
	dirs   map[ino]int // of those names; they are pinned, so their other names may change
}

func newWatches() watches { return watches{map[ino]int{}, map[slotKey]int{}, map[ino]int{}} }

func (w watches) count(promise *metawire.Promise, delta int) {
	for _, number := range promise.Watched {
		tally(w.inodes, number, delta)
	}
	for _, slot := range promise.WatchedNames {
		tally(w.names, slotKey{slot.Dir.Ino, slot.Name}, delta)
		tally(w.dirs, slot.Dir.Ino, delta)
	}
}

func tally[K comparable](counts map[K]int, key K, delta int) {
	if counts[key] += delta; counts[key] == 0 {
		delete(counts, key)
	}
}

func (w watches) has(number ino) bool { return w.inodes[number] > 0 || w.dirs[number] > 0 }

func (w watches) hasName(dir ino, name string) bool {
	return w.inodes[dir] > 0 || w.names[slotKey{dir, name}] > 0
}

func (w watches) forbid(effect *namespace.Effect) bool {
	return len(w.inodes)+len(w.names) > 0 &&
		(slices.ContainsFunc(effect.Inodes, func(inode *namespace.Inode) bool { return w.inodes[inode.Ino] > 0 }) ||
			slices.ContainsFunc(effect.Entries, func(edit namespace.EntryEdit) bool { return w.hasName(edit.Dir, edit.Entry.Name) }))
}
