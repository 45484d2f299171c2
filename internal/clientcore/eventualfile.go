package clientcore

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"syscall"

	"globalfs/internal/clientcore/eventual"
	"globalfs/metareplica/namespace"
)

var errNoSlicing = fmt.Errorf("a file that was opened under .EventualConsistency can't be sliced; open it without: %w", syscall.ENOTSUP)

// proxy makes a File stand for whichever inode has its bytes: one in the journal, the one that the merge
// has made of that, or a copy that the merge has made beside another's version. The client's mutex guards it.
type proxy struct {
	real *File // nil while the cluster has none
	// first is the real file that it had first. Its locks are there.
	first     *File
	journaled bool // it has written to the journal
}

func (p *proxy) failure() error {
	if p.first == nil {
		return nil
	}
	return cmp.Or(p.first.failure(), p.real.failure())
}

func (e *eventually) openFile(ctx context.Context, caller *namespace.Caller, ref Ref, known *Attr) (*File, Attr, error) {
	ctx, cancel := begin(ctx)
	defer cancel()
	c, opened := e.client, *caller
	opened.Opened = true
	f := &File{client: c, ino: ref.Ino, caller: &opened, open: &openInode{ino: ref.Ino, partition: ref.Partition}, proxy: &proxy{}}
	f.open.files = map[*File]bool{f: true}
	c.mu.Lock()
	e.proxies[f] = true
	c.mu.Unlock()
	stored := e.realOf(f)
	var attr Attr
	var err error
	if known != nil {
		attr = *known
	} else if attr, _, err = e.find(ctx, ref); err != nil {
		return nil, Attr{}, cmp.Or(err, e.close(f))
	}
	if stored != nil {
		if c.isStalled(attr.Partition) {
			ctx = atOnce(ctx)
		}
		// Without contact nothing keeps the inode if it loses its name, but the journal keeps what is written.
		if err := stored.adopt(ctx, attr); err != nil && !isOutOfReach(ctx, err) {
			return nil, Attr{}, cmp.Or(err, e.close(f))
		}
	}
	return f, numbered(attr, ref.Ino), nil
}

// realOf returns a proxy's file in the cluster, and opens it if there is one by now.
func (e *eventually) realOf(f *File) *File {
	c := e.client
	c.mu.Lock()
	stored, ref := f.proxy.real, Ref{f.open.partition, f.ino}
	c.mu.Unlock()
	if stored != nil {
		return stored
	}
	if found, _ := e.journal.Find(eventual.Ref(ref)); found.Real.Ino != 0 {
		return e.divert(f, nil, Ref(found.Real))
	}
	return nil
}

// divert gives a proxy another real file, unless it has lost the one that it had. It returns the one that it has then.
func (e *eventually) divert(f, from *File, to Ref) *File {
	c := e.client
	spare := c.newFile(f.caller, to)
	c.mu.Lock()
	if p := f.proxy; p.real == from && e.proxies[f] && c.parts[to.Partition] != nil {
		spare.open.changed = spare.open.changed || to.Ino != f.ino
		c.parts[to.Partition].start()
		if p.real, spare = spare, from; p.first == nil {
			p.first = p.real
		}
	}
	stored, keep := f.proxy.real, spare == nil || spare == f.proxy.first
	c.mu.Unlock()
	if !keep {
		spare.forget()
	}
	return stored
}

func (e *eventually) close(f *File) (err error) {
	f.forget()
	e.client.mu.Lock()
	p := *f.proxy
	delete(e.proxies, f)
	e.client.mu.Unlock()
	if p.real != p.first {
		err = p.real.Close()
	}
	if p.first != nil {
		err = cmp.Or(p.first.Close(), err)
	}
	return err
}

func (e *eventually) readAt(ctx context.Context, f *File, buf []byte, offset int64) (int, Attr, error) {
	ctx, cancel := begin(ctx)
	defer cancel()
	found, err := e.journal.Find(eventual.Ref(f.Ref()))
	if err != nil {
		return 0, Attr{}, err
	}
	n, done, left, err := e.journal.Read(found.ID, buf, offset)
	switch {
	case err != nil:
		return 0, Attr{}, err
	case n == nil:
		done, attr, err := e.readReal(ctx, f, buf, offset)
		return done, numbered(attr, f.ino), err
	case !namespace.IsRegular(n.Inode):
		return 0, Attr{}, syscall.EISDIR
	}
	for _, gap := range left {
		part := buf[gap.Offset-offset:][:gap.Length]
		if n.Base != nil {
			base := sliceOfBase(n.Base).Cut(gap.Offset, gap.End())
			err = e.client.ReadSlice(e.client.cachedIfSilent(ctx, base.Partition), base, part[:base.Length])
		}
		if n.Base == nil && n.Real != 0 || errors.Is(err, ErrCollected) {
			_, _, err = e.readReal(ctx, f, part, gap.Offset)
		}
		if err != nil {
			return 0, Attr{}, timedOut(ctx, err)
		}
	}
	return done, numbered(Attr{n.Inode, eventual.RealOf(n).Partition, false}, f.ino), nil
}

func (e *eventually) readReal(ctx context.Context, f *File, buf []byte, offset int64) (int, Attr, error) {
	stored := e.realOf(f)
	if stored == nil {
		return 0, Attr{}, syscall.ESTALE
	}
	done, attr, err := stored.ReadAt(e.client.cachedIfSilent(ctx, stored.Ref().Partition), buf, offset, AnyVersion)
	return done, attr, timedOut(ctx, err)
}

// seek finds no hole in a file that the journal changes.
func (e *eventually) seek(ctx context.Context, f *File, offset int64, data bool) (int64, error) {
	ctx, cancel := begin(ctx)
	defer cancel()
	found, err := e.journal.Find(eventual.Ref(f.Ref()))
	switch {
	case err != nil:
		return 0, err
	case !found.Changed:
		if stored := e.realOf(f); stored != nil {
			return stored.Seek(ctx, offset, data)
		}
		return 0, syscall.ESTALE
	case offset < 0 || offset >= found.Node.Inode.Size:
		return 0, syscall.ENXIO
	case data:
		return offset, nil
	}
	return found.Node.Inode.Size, nil
}

// sync has only the journal to make durable, unless the file was also changed by a path without the cue.
func (e *eventually) sync(ctx context.Context, f *File) error {
	c, stored := e.client, e.realOf(f)
	if err := e.journal.Sync(); err != nil || stored == nil {
		return err
	}
	ctx, cancel := begin(ctx)
	defer cancel()
	c.mu.Lock()
	defer c.mu.Unlock()
	var err error
	if p := c.partToSync(stored.open); p.cache != nil {
		err = p.drainTo(ctx, p.cache.dirtyUntil(stored.ino))
	}
	if err = cmp.Or(f.proxy.failure(), err); c.lost.take(stored.ino) {
		return syscall.EIO
	}
	return timedOut(ctx, err)
}
