package namespace

import (
	"cmp"
	"iter"
	"slices"

	"globalfs/datastore/block"
	"globalfs/partition"
)

// Base is the state that a Draft lies over.
type Base interface {
	Store
	// Listed yields a directory's entries, in order.
	Listed(dir Ino) (iter.Seq[Entry], error)
	// Stored yields, in order, the extents that have a byte from start up to end. It may stop after MaxItems+1.
	Stored(file Ino, start, end int64) (iter.Seq[Extent], error)
}

// Draft is a partition as a transaction's steps so far would leave it. It changes nothing in its base.
type Draft struct {
	// Inodes are the new states, in the order in which they were first changed. The edits are in order too.
	// An inode's count of extents is still that of the base.
	Inodes      []*Inode
	EntryEdits  []EntryEdit
	ExtentEdits []*ExtentEdit

	base    Base
	here    partition.ID
	places  map[Ino]int // in Inodes
	made    map[Ino]bool
	entries Entries // a removed name has the inode number 0
	extents Extents // a new hole has no block

	items, loads int
}

// NewDraft returns a draft without changes.
func NewDraft(base Base, here partition.ID) *Draft {
	return &Draft{base: base, here: here, places: map[Ino]int{}, made: map[Ino]bool{}, entries: NewEntries(), extents: NewExtents()}
}

// Changes reports whether the draft has a new state of an inode.
func (d *Draft) Changes(ino Ino) bool {
	_, found := d.places[ino]
	return found
}

// Made reports whether an inode is new in the draft.
func (d *Draft) Made(ino Ino) bool { return d.made[ino] }

// Inode implements Store.
func (d *Draft) Inode(ino Ino) (*Inode, error) {
	if d.loads++; d.loads > maxLoads {
		return nil, ErrTooLarge
	}
	if place, found := d.places[ino]; found {
		return d.Inodes[place], nil
	}
	return d.base.Inode(ino)
}

// Entry implements Store.
func (d *Draft) Entry(dir Ino, name string) (Entry, error) {
	if entry, found := d.entries.Get(dir, name); found || d.made[dir] {
		return entry, nil
	}
	return d.base.Entry(dir, name)
}

// Covered implements Store.
func (d *Draft) Covered(ino Ino, start, end int64) (covered int64, err error) {
	err = d.walk(ino, start, end, func(own Extent) { covered += own.Length }, func(start, end int64) error {
		below, err := d.base.Covered(ino, start, end)
		covered += below
		return err
	})
	return covered, err
}

// Reaches implements Store. The steps have come to all that they have changed by a path of the same users.
func (d *Draft) Reaches(users *Users, inode *Inode) bool {
	return d.Changes(inode.Ino) || d.base.Reaches(users, inode)
}

// walk goes through a range of a file in order: the draft's own extents, and the ranges that are as in the base.
func (d *Draft) walk(file Ino, start, end int64, own func(Extent), below func(start, end int64) error) error {
	reach := func(offset int64) error {
		if start >= offset || d.made[file] {
			return nil
		}
		return below(start, offset)
	}
	for extent := range d.extents.Overlapping(file, start, end) {
		extent = extent.Clip(start, end)
		if err := cmp.Or(reach(extent.Offset), d.spend(1)); err != nil {
			return err
		}
		if start = extent.End(); extent.Block != (block.Name{}) {
			own(extent)
		}
	}
	return reach(end)
}

// stored returns the extents of a range, from offset 0. Equal bytes of equal blocks give equal lists.
func (d *Draft) stored(file Ino, start, end int64) (extents []Extent, err error) {
	add := func(e Extent) {
		e.Offset -= start
		if n := len(extents); n > 0 {
			if last := &extents[n-1]; last.End() == e.Offset && last.Block == e.Block && int64(last.BlockOffset)+last.Length == int64(e.BlockOffset) {
				last.Length, last.Tail = last.Length+e.Length, e.Tail
				return
			}
		}
		extents = append(extents, e)
	}
	err = d.walk(file, start, end, add, func(start, end int64) error {
		below, err := d.base.Stored(file, start, end)
		if err != nil {
			return err
		}
		for extent := range below {
			if err := d.spend(1); err != nil {
				return err
			}
			add(extent.Clip(start, end))
		}
		return nil
	})
	return extents, err
}

func (d *Draft) listed(dir *Inode) (entries []Entry, err error) {
	own := slices.Collect(d.entries.After(dir.Ino, ""))
	if err := d.spend(int(dir.Size) + len(own)); err != nil {
		return nil, err
	}
	if !d.made[dir.Ino] {
		below, err := d.base.Listed(dir.Ino)
		if err != nil {
			return nil, err
		}
		for entry := range below {
			if _, edited := d.entries.Get(dir.Ino, entry.Name); !edited {
				entries = append(entries, entry)
			}
		}
	}
	entries = append(entries, slices.DeleteFunc(own, func(entry Entry) bool { return entry.Ino == 0 })...)
	slices.SortFunc(entries, func(a, b Entry) int { return cmp.Compare(a.Name, b.Name) })
	return entries, nil
}

func (d *Draft) spend(items int) error {
	if d.items += items; d.items > MaxItems {
		return ErrTooLarge
	}
	return nil
}

func (d *Draft) apply(effect *Effect) {
	for _, inode := range effect.Inodes {
		if place, found := d.places[inode.Ino]; found {
			d.Inodes[place] = inode
		} else {
			d.places[inode.Ino], d.Inodes = len(d.Inodes), append(d.Inodes, inode)
		}
	}
	for _, edit := range effect.Entries {
		d.entries.Set(edit.Dir, edit.Entry)
	}
	d.EntryEdits = append(d.EntryEdits, effect.Entries...)
	if edit := effect.Extents; edit != nil && edit.Start < edit.End {
		d.ExtentEdits = append(d.ExtentEdits, edit)
		d.extents.Apply(withHoles(*edit))
	}
}

func withHoles(edit ExtentEdit) ExtentEdit {
	extents, next := edit.With, edit.Start
	edit.With = make([]Extent, 0, len(extents)+1)
	for _, extent := range extents {
		if extent.Offset > next {
			edit.With = append(edit.With, Extent{Offset: next, Length: extent.Offset - next})
		}
		edit.With, next = append(edit.With, extent), extent.End()
	}
	if next < edit.End {
		edit.With = append(edit.With, Extent{Offset: next, Length: edit.End - next})
	}
	return edit
}
