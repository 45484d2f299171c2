package random

import "slices"

// A kind of step works on the file f through the mount m, and first makes whatever else it needs. It tells each
// call before making it, and brings the model up to date afterwards.
type kind struct {
	name   string
	cards  int // how often it is in the deck
	traits traits
	step   func(r *run, f *file, m mount)
}

type traits int

const (
	// looks means that it checks the file against the model and changes nothing. One such follows every step.
	looks traits = 1 << iota
	// byName means that the file must have a name.
	byName
)

func kinds() []kind {
	return []kind{
		{"open", 8, 0, (*run).openAnother},
		{"open-truncating", 1, 0, (*run).openTruncating},
		{"set-flags", 2, 0, (*run).setFlags},
		{"close", 4, 0, (*run).closeOne},

		{"pread", 8, looks, (*run).pread},
		{"read", 3, looks, (*run).read},
		{"fstat", 3, looks, (*run).fstat},
		{"seek", 3, looks, (*run).seek},
		{"sendfile-out", 2, looks, (*run).sendOut},
		{"load", 5, looks, (*run).load},
		{"list", 2, byName, (*run).list},

		{"pwrite", 14, 0, (*run).pwrite},
		{"write", 4, 0, (*run).write},
		{"append", 6, 0, (*run).appendOne},
		{"append-together", 2, 0, (*run).appendTogether},
		{"truncate", 6, 0, (*run).truncate},
		{"fallocate", 6, 0, (*run).fallocate},
		{"fsync", 3, 0, (*run).fsync},
		{"copy-file-range", 4, 0, (*run).copyFileRange},
		{"sendfile", 2, 0, (*run).sendfile},

		{"store", 14, 0, (*run).store},
		{"store-and-write", 4, 0, (*run).storeAndWrite},
		{"store-locked", 3, 0, (*run).storeLocked},
		{"store-racing", 3, 0, (*run).storeRacing},
		{"write-from-mapping", 2, 0, (*run).writeFromMapping},
		{"read-into-mapping", 2, 0, (*run).readIntoMapping},
		{"msync", 2, 0, (*run).msyncOne},
		{"munmap", 2, 0, (*run).munmapOne},

		{"flock", 5, 0, (*run).flock},
		{"fcntl-lock", 6, 0, (*run).lockRange},
		{"close-locked", 3, 0, (*run).closeLocked},
		{"take-turns", 4, 0, (*run).takeTurns},

		{"create", 2, 0, (*run).createOne},
		{"create-at-site", 1, 0, (*run).createAtSite},
		{"unlink", 2, byName, (*run).unlink},
		{"rename", 6, byName, (*run).rename},
		{"rename-directory", 2, 0, (*run).renameDirectory},
		{"cp", 3, byName, (*run).cp},
		{"clone", 1, 0, (*run).clone},

		{"place", 3, byName, (*run).place},
		{"place-while-locking", 1, byName, (*run).placeWhileLocking},
		{"gc", 1, 0, (*run).gc},
		{"pause-mount", 1, byName, (*run).pauseMount},
		{"pause-node", 1, 0, (*run).pauseNode},
	}
}

// newDeck returns the cards that a run shuffles and deals, again and again. So even a short run has every kind.
func newDeck(kinds []kind) (deck []kind) {
	for _, k := range kinds {
		deck = append(deck, slices.Repeat([]kind{k}, k.cards)...)
	}
	return deck
}
