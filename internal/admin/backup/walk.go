package backup

import (
	"context"
	"errors"
	"slices"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

const cursorsPerCall = 8192

// found is a name, and the inode or the stub that it leads to.
type found struct {
	*namespace.Inode
	name      string
	partition partition.ID
}

func (f found) isStub() bool {
	_, away := namespace.Away(f.Inode)
	return away
}

// walk visits a tree as it is at a cut, thousands of inodes to a call. A directory comes before what is
// in it, and a boundary before all local names, among which it may have hard links.
type walk[Dir any] struct {
	cut *cut
	// visit says whether to enter: to follow a stub, to list a directory, or to read a file's extents.
	// What it returns for a directory, it is given with each name in there.
	visit func(parent Dir, f found) (self Dir, enter bool, err error)
	// extents is given those of the file that was visited last.
	extents func(partition.ID, []*metawire.Extent) error

	// Stacks keep these lists about as long as the tree is deep, times a page.
	boundaries, inside [partition.MaxID + 1][]pending[Dir]
}

// pending is a name to visit or, if the cursor has a name, the rest of dir's listing.
type pending[Dir any] struct {
	metawire.Cursor
	dir   Dir
	entry string
}

// run starts at a global inode.
func (w *walk[Dir]) run(ctx context.Context, parent Dir, top namespace.Ino) error {
	w.inside[partition.Global] = []pending[Dir]{{Cursor: metawire.Cursor{Ino: top}, dir: parent}}
	for {
		id, stack := w.next()
		if stack == nil {
			return nil
		}
		if err := w.readPage(ctx, id, stack); err != nil {
			return err
		}
	}
}

func (w *walk[Dir]) next() (partition.ID, *[]pending[Dir]) {
	for _, stacks := range [][][]pending[Dir]{w.boundaries[:], w.inside[:]} {
		for id := range stacks {
			if len(stacks[id]) > 0 {
				return partition.ID(id), &stacks[id]
			}
		}
	}
	return 0, nil
}

func (w *walk[Dir]) readPage(ctx context.Context, id partition.ID, stack *[]pending[Dir]) error {
	asked := slices.Clone((*stack)[max(0, len(*stack)-cursorsPerCall):])
	slices.Reverse(asked)
	cursors := make([]*metawire.Cursor, len(asked))
	for i := range asked {
		cursors[i] = &asked[i].Cursor
	}
	page, err := w.cut.read(ctx, id, cursors...)
	if err != nil {
		return err
	}
	if len(page.Records) == 0 || len(page.Records) > len(asked) {
		return errors.New("a replica did not answer what it was asked")
	}
	*stack = (*stack)[:len(*stack)-len(page.Records)]
	var below []pending[Dir]
	for i, record := range page.Records {
		next, err := w.take(ctx, id, asked[i], record, page.More && i == len(page.Records)-1)
		if err != nil {
			return err
		}
		below = append(below, next...)
	}
	slices.Reverse(below)
	w.inside[id] = append(w.inside[id], below...)
	return nil
}

// take visits one record, and returns what there is to read below it.
func (w *walk[Dir]) take(ctx context.Context, id partition.ID, p pending[Dir], record *metawire.Record, more bool) (below []pending[Dir], err error) {
	self, enter := p.dir, true
	if p.Name == "" {
		self, enter, err = w.visit(p.dir, found{record.Inode, p.entry, id})
	}
	if err != nil || !enter {
		return nil, err
	}
	if home, away := namespace.Away(record.Inode); away {
		w.boundaries[home] = append(w.boundaries[home], p)
		return nil, nil
	}
	if !namespace.IsDir(record.Inode) {
		return nil, w.readFile(ctx, id, record, more)
	}
	for _, entry := range record.Entries {
		below = append(below, pending[Dir]{metawire.Cursor{Ino: entry.Ino}, self, entry.Name})
		p.Name = entry.Name
	}
	if more {
		below = append(below, pending[Dir]{Cursor: p.Cursor, dir: self})
	}
	return below, nil
}

func (w *walk[Dir]) readFile(ctx context.Context, id partition.ID, record *metawire.Record, more bool) error {
	for len(record.Extents) > 0 {
		if err := w.extents(id, record.Extents); err != nil || !more {
			return err
		}
		last := record.Extents[len(record.Extents)-1]
		page, err := w.cut.read(ctx, id, &metawire.Cursor{Ino: record.Inode.Ino, Offset: last.Offset + int64(last.Length)})
		if err != nil {
			return err
		}
		record, more = page.Records[0], page.More
	}
	return nil
}

// list returns the names in a global directory, with their inodes from wherever those are.
func (c *cut) list(ctx context.Context, dir namespace.Ino) (map[string]found, error) {
	names := map[string]found{}
	w := &walk[bool]{cut: c, visit: func(inside bool, f found) (bool, bool, error) {
		if inside {
			names[f.name] = f
		}
		return true, !inside || f.isStub(), nil
	}}
	return names, w.run(ctx, false, dir)
}
