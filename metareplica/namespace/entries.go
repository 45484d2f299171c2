package namespace

import (
	"iter"

	"github.com/google/btree"
)

// Entries holds the entries of many directories, each sorted by name. A listing that goes on after
// the last name it saw therefore skips and repeats nothing, however the directory changes.
type Entries struct{ tree *btree.BTreeG[EntryEdit] }

// NewEntries returns an empty set.
func NewEntries() Entries {
	return Entries{btree.NewG(treeDegree, func(a, b EntryEdit) bool {
		return a.Dir < b.Dir || a.Dir == b.Dir && a.Entry.Name < b.Entry.Name
	})}
}

// Clone returns a copy, in constant time, that may be read while the original changes.
func (s Entries) Clone() Entries { return Entries{s.tree.Clone()} }

// Get returns the entry with the name.
func (s Entries) Get(dir Ino, name string) (Entry, bool) {
	found, ok := s.tree.Get(EntryEdit{dir, Entry{Name: name}})
	return found.Entry, ok
}

// Set adds or replaces an entry, and reports whether the name is new.
func (s Entries) Set(dir Ino, entry Entry) bool {
	_, replaced := s.tree.ReplaceOrInsert(EntryEdit{dir, entry})
	return !replaced
}

// Delete removes a name, and reports whether it was there.
func (s Entries) Delete(dir Ino, name string) bool {
	_, found := s.tree.Delete(EntryEdit{dir, Entry{Name: name}})
	return found
}

// After yields a directory's entries whose names sort after the given one.
func (s Entries) After(dir Ino, name string) iter.Seq[Entry] {
	return func(yield func(Entry) bool) {
		s.tree.AscendGreaterOrEqual(EntryEdit{dir, Entry{Name: name}}, func(e EntryEdit) bool {
			return e.Dir == dir && (e.Entry.Name == name || yield(e.Entry))
		})
	}
}

// All yields every entry with its directory, in order.
func (s Entries) All() iter.Seq2[Ino, Entry] {
	return func(yield func(Ino, Entry) bool) {
		s.tree.Ascend(func(e EntryEdit) bool { return yield(e.Dir, e.Entry) })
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
