package namespace

import (
	"iter"

	"github.com/google/btree"
)

// Entries holds the entries of many directories, each sorted by name. A listing that goes on after
// the last name it saw therefore skips and repeats nothing, however the directory changes.
type Entries struct {
	tree      *btree.BTreeG[storedEntry]
	nameBytes *int64
}

// storedEntry keeps the file type in the inode number's top bits, which no partition id reaches.
type storedEntry struct {
	dir    Ino
	name   string
	target uint64
}

const (
	inoBits   = 60
	typeShift = 12 // of the type in a mode
)

func (e storedEntry) entry() Entry {
	return Entry{Name: e.name, Ino: Ino(e.target & (1<<inoBits - 1)), Type: int32(e.target>>inoBits) << typeShift}
}

// NewEntries returns an empty set.
func NewEntries() Entries {
	return Entries{btree.NewG(treeDegree, func(a, b storedEntry) bool {
		return a.dir < b.dir || a.dir == b.dir && a.name < b.name
	}), new(int64)}
}

// Clone returns a copy, in constant time, that may be read while the original changes.
func (s Entries) Clone() Entries { return Entries{s.tree.Clone(), new(*s.nameBytes)} }

// Size returns the number of entries, and the length of all their names.
func (s Entries) Size() (count int, nameBytes int64) { return s.tree.Len(), *s.nameBytes }

// Get returns the entry with the name.
func (s Entries) Get(dir Ino, name string) (Entry, bool) {
	found, ok := s.tree.Get(storedEntry{dir: dir, name: name})
	return found.entry(), ok
}

// Set adds or replaces an entry, and reports whether the name is new.
func (s Entries) Set(dir Ino, entry Entry) bool {
	_, replaced := s.tree.ReplaceOrInsert(storedEntry{dir, entry.Name, uint64(entry.Type>>typeShift)<<inoBits | uint64(entry.Ino)})
	if !replaced {
		*s.nameBytes += int64(len(entry.Name))
	}
	return !replaced
}

// Delete removes a name, and reports whether it was there.
func (s Entries) Delete(dir Ino, name string) bool {
	_, found := s.tree.Delete(storedEntry{dir: dir, name: name})
	if found {
		*s.nameBytes -= int64(len(name))
	}
	return found
}

// After yields a directory's entries whose names sort after the given one.
func (s Entries) After(dir Ino, name string) iter.Seq[Entry] {
	return func(yield func(Entry) bool) {
		s.tree.AscendGreaterOrEqual(storedEntry{dir: dir, name: name}, func(e storedEntry) bool {
			return e.dir == dir && (e.name == name || yield(e.entry()))
		})
	}
}

// All yields every entry with its directory, in order.
func (s Entries) All() iter.Seq2[Ino, Entry] {
	return func(yield func(Ino, Entry) bool) {
		s.tree.Ascend(func(e storedEntry) bool { return yield(e.dir, e.entry()) })
	}
}

// Clear removes all entries of a directory.
func (s Entries) Clear(dir Ino) {
	var names []string
	for entry := range s.After(dir, "") {
		names = append(names, entry.Name)
	}
	for _, name := range names {
		s.Delete(dir, name)
	}
}
