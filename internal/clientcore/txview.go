package clientcore

import (
	"errors"
	"fmt"
	"iter"
	"slices"
	"syscall"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

// A transaction fetches the extents of at least this much of a file at a time.
const txExtentWindow = 64 << 20

// txView is one partition as a try sees it: a draft over all that it has read there, each thing as it first found it.
// Those things may be from different moments, which the commit finds out.
type txView struct {
	tx     *Tx
	id     partition.ID
	draft  *namespace.Draft
	halves []namespace.Half // that wait until the partition is needed

	// A file that is being renamed into this partition, and so need not be looked for here.
	arriving namespace.Ino

	inodes  map[namespace.Ino]*namespace.Inode
	entries namespace.Entries
	listed  map[namespace.Ino]bool
	extents namespace.Extents
	// Files that the client may write and not read. What a write to one has freed is not known.
	closed map[namespace.Ino]bool
}

func (tx *Tx) view(id partition.ID) *txView {
	if tx.views[id] == nil {
		v := &txView{
			tx: tx, id: id, arriving: -1,
			inodes: map[namespace.Ino]*namespace.Inode{}, listed: map[namespace.Ino]bool{}, closed: map[namespace.Ino]bool{},
			entries: namespace.NewEntries(), extents: namespace.NewExtents(),
		}
		v.draft, tx.views[id] = namespace.NewDraft(v, id), v
	}
	return tx.views[id]
}

// load returns an inode as the steps so far have left it.
func (v *txView) load(ino namespace.Ino) (*namespace.Inode, error) {
	for ; len(v.halves) > 0; v.halves = v.halves[1:] {
		if err := v.draft.RunHalf(v.halves[0], v.tx.time); err != nil {
			return nil, errors.Join(errConflict, err)
		}
	}
	if v.draft.Changes(ino) {
		return v.draft.Inode(ino)
	}
	return v.Inode(ino)
}

// ask runs a read under the client's mutex. Its error is never a bare errno, which would pass for a step's result.
func (v *txView) ask(read func(*part) (*namespace.Inode, error)) (*namespace.Inode, error) {
	c := v.tx.client
	c.mu.Lock()
	defer c.mu.Unlock()
	p, err := c.part(v.id)
	if err != nil {
		return nil, err
	}
	inode, err := read(p)
	return inode, readFailure(err)
}

func readFailure(err error) error {
	if errors.Is(err, syscall.ESTALE) {
		return fmt.Errorf("%w: %w", errConflict, err) // it was removed after its name was read
	} else if err != nil {
		return fmt.Errorf("read for a transaction: %w", err)
	}
	return nil
}

// keep notes an inode, with the extents that came along in a reply which is not cached.
func (v *txView) keep(source *cache, inode *namespace.Inode) {
	if v.inodes[inode.Ino] != nil {
		return
	}
	if v.inodes[inode.Ino] = inode; source != nil && source.owner == nil {
		v.extents.Apply(namespace.ExtentEdit{Ino: inode.Ino, With: slices.Collect(source.extents.Overlapping(inode.Ino, 0, inode.Size))})
	} else if inode.Allocated > 0 {
		v.extents.Add(inode.Ino, namespace.Extent{Length: inode.Size, Block: unknownBlock})
	}
}

// Inode implements namespace.Base, as do the methods after it.
func (v *txView) Inode(ino namespace.Ino) (*namespace.Inode, error) {
	if inode := v.inodes[ino]; inode != nil || ino == v.arriving {
		return inode, nil
	}
	var from *cache
	inode, err := v.ask(func(p *part) (*namespace.Inode, error) {
		attr, err := p.view(v.tx.ctx, &query{request: metawire.ReadRequest{Want: metawire.Want_INODE, Ino: ino}, look: func(source *cache, _ *node) bool {
			from = source
			return true
		}})
		return attr.Inode, err
	})
	if err == nil {
		v.keep(from, inode)
	}
	return inode, err
}

func (v *txView) Entry(dir namespace.Ino, name string) (namespace.Entry, error) {
	entry, known := v.entries.Get(dir, name)
	if known || v.listed[dir] {
		return entry, nil
	}
	names := namesOf(name, v.tx.onward)
	request := metawire.ReadRequest{Want: metawire.Want_ENTRY, Ino: dir, Name: name, Onward: names[1:]}
	err := staysPut(v.ask(func(p *part) (*namespace.Inode, error) {
		attr, err := p.view(v.tx.ctx, &query{request: request, look: func(source *cache, n *node) bool {
			if entry, known = source.entries.Get(dir, name); p.cache == nil {
				v.keepPath(source, dir, names)
			}
			return known || n.isComplete()
		}})
		return attr.Inode, err
	}))
	if entry.Name = name; err == nil {
		v.entries.Set(dir, entry)
	}
	return entry, err
}

// keepPath notes what a reply shows of a path, as there is no cache to find it in later.
func (v *txView) keepPath(source *cache, dir namespace.Ino, names []string) {
	for _, name := range names {
		entry, shown := source.entries.Get(dir, name)
		if _, known := v.entries.Get(dir, name); shown && !known && !v.listed[dir] {
			v.entries.Set(dir, entry)
		}
		child := source.get(entry.Ino)
		if child == nil {
			return
		}
		v.keep(source, child.inode)
		dir = entry.Ino
	}
}

func staysPut(inode *namespace.Inode, err error) error {
	if err == nil && namespace.ExtraOf(inode).Away != nil {
		return errConflict
	}
	return err
}

func (v *txView) Listed(dir namespace.Ino) (iter.Seq[namespace.Entry], error) {
	for after, count := "", 0; !v.listed[dir]; {
		var page Listing
		if err := staysPut(v.ask(func(p *part) (_ *namespace.Inode, err error) {
			page, err = p.list(v.tx.ctx, dir, after)
			return page.Dir.Inode, err
		})); err != nil {
			return nil, err
		}
		for _, entry := range page.Entries {
			if _, known := v.entries.Get(dir, entry.Name); !known {
				v.entries.Set(dir, entry)
			}
			after = entry.Name
		}
		if count += len(page.Entries); count > namespace.MaxItems {
			return nil, namespace.ErrTooLarge
		}
		v.listed[dir] = !page.More
	}
	return func(yield func(namespace.Entry) bool) {
		for entry := range v.entries.After(dir, "") {
			if entry.Ino != 0 && !yield(entry) {
				return
			}
		}
	}, nil
}

func (v *txView) Covered(file namespace.Ino, start, end int64) (int64, error) {
	err := v.fetchExtents(file, start, end)
	if errors.Is(err, syscall.EACCES) {
		v.closed[file] = true
		return 0, nil
	}
	return v.extents.Covered(file, start, end), err
}

// Reaches is true of whatever a replica has shown.
func (*txView) Reaches(*namespace.Users, *namespace.Inode) bool { return true }

func (v *txView) Stored(file namespace.Ino, start, end int64) (iter.Seq[namespace.Extent], error) {
	return v.extents.Overlapping(file, start, end), v.fetchExtents(file, start, end)
}

func (v *txView) fetchExtents(file namespace.Ino, start, end int64) error {
	for {
		var gap namespace.Extent
		for extent := range v.extents.Overlapping(file, start, end) {
			if extent.Block == unknownBlock {
				gap = extent.Clip(start, max(end, start+txExtentWindow))
				break
			}
		}
		if gap.Length == 0 {
			return nil
		}
		s, _, err := v.tx.client.yank(v.tx.ctx, Ref{v.id, file}, gap.Offset, gap.Length)
		switch {
		case err != nil:
			return readFailure(err)
		case s.Partition != v.id:
			return errConflict
		case v.extents.Len() > 4*namespace.MaxItems:
			return namespace.ErrTooLarge
		case s.Length > 0: // or else the file has shrunk, and a check of these bytes will fail
			gap.Length = s.Length
		}
		for i := range s.Extents {
			s.Extents[i].Offset += gap.Offset
		}
		v.extents.Apply(namespace.ExtentEdit{Ino: file, Start: gap.Offset, End: gap.End(), With: s.Extents})
		start = gap.End()
	}
}

// isHeld needs the client's mutex, and reports whether the client held any inode that the try has read here.
func (v *txView) isHeld() bool {
	h := &v.tx.client.parts[v.id].holdings
	for _, inode := range v.inodes {
		if h.active[inode.Grant] || h.releasing[inode.Grant] {
			return true
		}
	}
	return false
}
