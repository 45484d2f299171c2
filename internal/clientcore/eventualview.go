package clientcore

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"syscall"

	"globalfs/internal/clientcore/eventual"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

func (p *part) errNotRemembered() error {
	return fmt.Errorf("%s is out of reach, and this client has not seen what was asked for: %w", p.name(), syscall.EHOSTUNREACH)
}

// viewEventually is view, with the newest that can be had in time.
func (p *part) viewEventually(ctx context.Context, q *query) (attr Attr, err error) {
	ctx, cancel := bounded(ctx)
	defer cancel()
	if fresh, err := p.tryFresh(ctx, q.request, func(ctx context.Context) (err error) { attr, err = p.view(ctx, q); return err }); fresh {
		return attr, err
	}
	if inode := q.answer(p.cache); inode != nil {
		return Attr{inode, p.id, false}, nil
	}
	request := q.request
	request.Partition = int16(p.id)
	if reply := p.client.eventual().memory.Answer(&request); reply != nil {
		scratch := newCache(math.MaxInt64, nil)
		scratch.install(&request, reply, 0)
		if inode := q.answer(scratch); inode != nil {
			return Attr{inode, p.id, false}, nil
		}
	}
	return Attr{}, p.errNotRemembered()
}

// listEventually is list, with the newest that can be had in time.
func (p *part) listEventually(ctx context.Context, dir namespace.Ino, after string) (page Listing, err error) {
	ctx, cancel := bounded(ctx)
	defer cancel()
	request := metawire.ReadRequest{Partition: int16(p.id), Want: metawire.Want_ENTRIES, Ino: dir, Name: after}
	if fresh, err := p.tryFresh(ctx, request, func(ctx context.Context) (err error) { page, err = p.list(ctx, dir, after); return err }); fresh {
		return page, err
	}
	page = Listing{}
	if inode := listQuery(dir, after, &page).answer(p.cache); inode != nil {
		page.Dir = Attr{inode, p.id, false}
		return page, nil
	}
	reply := p.client.eventual().memory.Answer(&request)
	if reply == nil {
		return Listing{}, p.errNotRemembered()
	}
	return listingOf(reply, p.id), nil
}

func (e *eventually) getAttr(ctx context.Context, ref Ref) (Attr, error) {
	ctx, cancel := begin(ctx)
	defer cancel()
	attr, _, err := e.find(ctx, ref)
	return numbered(attr, ref.Ino), err
}

// find returns an inode's state under its id.
func (e *eventually) find(ctx context.Context, ref Ref) (Attr, eventual.Found, error) {
	found, err := e.journal.Find(eventual.Ref(ref))
	var attr Attr
	if err == nil && !found.Changed {
		attr, err = e.client.GetAttr(ctx, Ref(found.Real))
	}
	attr, err = e.overlaid(found, attr, err)
	return attr, found, err
}

// overlaid lays the journal over what a read has shown of an inode.
func (e *eventually) overlaid(found eventual.Found, attr Attr, err error) (Attr, error) {
	if err == nil && attr.Inode != nil {
		e.memory.See(attr.Inode, attr.Partition)
	}
	switch n := found.Node; {
	case n == nil:
	case found.Changed || isMissing(err) || err == nil && attr.Nlink == 0:
		return Attr{n.Inode, partition.ID(n.Partition), false}, nil
	case err == nil: // names in it wait
		attr.Inode = new(*attr.Inode)
		attr.Mtime, attr.Ctime = max(attr.Mtime, n.Inode.Mtime), max(attr.Ctime, n.Inode.Ctime)
		attr.Size, attr.Nlink = max(attr.Size, n.Inode.Size), max(attr.Nlink, n.Inode.Nlink)
	}
	return numbered(attr, found.ID), err
}

// isMissing is true if the cluster no longer has an inode, or can't be asked.
func isMissing(err error) bool {
	return errors.Is(err, syscall.ESTALE) || errors.Is(err, syscall.EHOSTUNREACH)
}

func (e *eventually) lookup(ctx context.Context, dirRef Ref, name string) (dir, child Attr, err error) {
	ctx, cancel := begin(ctx)
	defer cancel()
	dir, child, err = e.findName(ctx, dirRef, name)
	return numbered(dir, dirRef.Ino), child, err
}

// findName is Lookup, and returns both inodes under their ids.
func (e *eventually) findName(ctx context.Context, dirRef Ref, name string) (dir, child Attr, err error) {
	found, err := e.journal.Find(eventual.Ref(dirRef))
	if err != nil {
		return Attr{}, Attr{}, err
	}
	to, changed := e.journal.Entry(eventual.Name{Dir: found.ID, Name: name})
	if !changed && found.Real.Ino == 0 { // it may have been merged since
		if found, err = e.journal.Find(eventual.Ref(dirRef)); err != nil {
			return Attr{}, Attr{}, err
		}
	}
	if !changed && found.Real.Ino != 0 {
		dir, child, err = e.client.Lookup(ctx, Ref(found.Real), name)
		if dir.Inode != nil {
			return e.overlaidName(found, dir, name, child, err)
		} else if found.Node == nil || !errors.Is(err, syscall.ESTALE) {
			return Attr{}, Attr{}, err
		}
	}
	switch dir, _, err = e.find(ctx, dirRef); {
	case err != nil:
		return Attr{}, Attr{}, err
	case !namespace.IsDir(dir.Inode):
		return Attr{}, Attr{}, syscall.ENOTDIR
	case to.Ino == 0:
		return dir, Attr{}, syscall.ENOENT
	}
	child, _, err = e.find(ctx, Ref(to))
	return dir, child, err
}

func (e *eventually) overlaidName(found eventual.Found, dir Attr, name string, child Attr, failure error) (Attr, Attr, error) {
	seen := eventual.Name{Dir: dir.Ino, Name: name}
	dir, _ = e.overlaid(found, dir, nil)
	if errors.Is(failure, syscall.ENOENT) {
		e.memory.SeeName(seen, 0, false)
	}
	if failure != nil {
		return dir, Attr{}, failure
	}
	stored := child.Ref()
	found, err := e.journal.Find(eventual.Ref(stored))
	if err == nil {
		child, err = e.overlaid(found, child, nil)
		e.memory.SeeName(seen, stored.Ino, false)
	}
	return dir, child, err
}

func (e *eventually) list(ctx context.Context, ref Ref, after string) (Listing, error) {
	ctx, cancel := begin(ctx)
	defer cancel()
	for {
		page, last, err := e.listPage(ctx, ref, after)
		if after = last; err != nil || len(page.Entries) > 0 || !page.More {
			page.Dir = numbered(page.Dir, ref.Ino)
			return page, err
		}
	}
}

// listPage also returns the name up to which the page goes, if more follow. It may have no entry.
func (e *eventually) listPage(ctx context.Context, ref Ref, after string) (page Listing, last string, err error) {
	found, err := e.journal.Find(eventual.Ref(ref))
	if err != nil {
		return Listing{}, "", err
	}
	// The journal comes first, as it lets go of a name only when the cluster has it.
	edits := e.journal.Entries(found.ID, after, listPage)
	if found, err = e.journal.Find(eventual.Ref(ref)); err == nil && found.Real.Ino != 0 {
		page, err = e.client.List(ctx, Ref(found.Real), after)
	}
	if page.Dir, err = e.overlaid(found, page.Dir, err); err != nil {
		return Listing{}, "", err
	} else if !namespace.IsDir(page.Dir.Inode) {
		return Listing{}, "", syscall.ENOTDIR
	}
	if page.More {
		last = page.Entries[len(page.Entries)-1].Name
	}
	if len(edits) == listPage && (!page.More || edits[listPage-1].Name < last) {
		page.More, last = true, edits[listPage-1].Name
	}
	// Of two with one name, the edit stays in front.
	entries := append(edits, page.Entries...) //nolint:gocritic // edits is not used again
	slices.SortStableFunc(entries, func(a, b namespace.Entry) int { return cmp.Compare(a.Name, b.Name) })
	entries = slices.CompactFunc(entries, func(a, b namespace.Entry) bool { return a.Name == b.Name })
	page.Entries = slices.DeleteFunc(entries, func(entry namespace.Entry) bool {
		return entry.Ino == 0 || page.More && entry.Name > last || eventual.IsStagingName(entry.Name)
	})
	return page, last, nil
}

// overlays reports whether the journal shows something else for a name or an inode than the cluster has.
func (e *eventually) overlays(dir Ref, name string, child Ref) bool {
	if e.journal.IsEmpty() {
		return false
	}
	in, _ := e.journal.Find(eventual.Ref(dir))
	found, _ := e.journal.Find(eventual.Ref(child))
	_, changed := e.journal.Entry(eventual.Name{Dir: in.ID, Name: name})
	return changed || found.Node != nil || found.ID != child.Ino
}

func (e *eventually) usage(ctx context.Context, id partition.ID) (Usage, error) {
	ctx, cancel := begin(ctx)
	defer cancel()
	if e.client.isStalled(id) {
		id = e.client.home.id // programs that ask for room before they write must get an answer
	}
	usage, err := e.client.Usage(ctx, id)
	return usage, timedOut(ctx, err)
}
