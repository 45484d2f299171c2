package clientcore

import (
	"context"
	"errors"
	"slices"
	"syscall"

	"globalfs/datastore"
	"globalfs/datastore/block"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
)

// AnyVersion makes a read find out for itself which state of the file is current.
const AnyVersion = -1

const (
	// Reads this close to where the last one ended are sequential; the kernel sends some out of order.
	sequentialGap = 512 << 10
	// Reading ahead starts after this many sequential bytes, goes twice as far as has been read, and is
	// asked for in steps. Away from the file's start it takes more: the kernel splits a large random read.
	minSequential       = 128 << 10
	minSequentialInside = 4 << 20
	maxAhead            = 16 << 20
	aheadStep           = 1 << 20
	maxAheadNames       = 1024
)

// readAhead watches one file's reads.
type readAhead struct {
	next, sequential int64
	inside           bool  // the run began with a seek
	requested        int64 // blocks up to here have been asked for
}

// layout says where the bytes of a range of a file are.
type layout struct {
	attr   Attr
	end    int64 // up to which it is known
	atEOF  bool
	stored []namespace.Extent
	ahead  [][]block.Name
}

// ReadAt fills buf, unless the file ends, and returns the state that it read. A caller that is content
// with a version it has seen before may pass that, to spare an uncached file a request.
func (f *File) ReadAt(ctx context.Context, buf []byte, offset, version int64) (done int, attr Attr, err error) {
	if f.proxy != nil {
		return f.client.eventual().readAt(ctx, f, buf, offset)
	}
	var missed *layout
	for done < len(buf) && offset < namespace.MaxFileSize {
		start := offset + int64(done)
		l, err := f.locate(ctx, buf[done:], start, version)
		if err != nil {
			return done, attr, err
		}
		attr = l.attr
		for _, names := range l.ahead {
			f.client.blocks.prefetch(ctx, l.attr.Partition, names)
		}
		length := int(max(0, l.end-start))
		if err := f.client.assemble(ctx, l, buf[done:done+length], start); errors.Is(err, datastore.ErrMissing) && !l.sameAs(missed) {
			// The file may have changed or moved, and the block been collected.
			missed, version = l, AnyVersion
			f.client.refresh(ctx, l.attr.Ref())
			continue
		} else if err != nil {
			return done, attr, err
		}
		if done += length; l.atEOF {
			break
		}
	}
	return done, attr, nil
}

func (f *File) locate(ctx context.Context, buf []byte, start, version int64) (*layout, error) {
	c := f.client
	ref, err := f.readable()
	if err != nil {
		return nil, err
	}
	l := &layout{attr: Attr{Partition: ref.Partition}}
	q := &query{request: metawire.ReadRequest{Want: metawire.Want_EXTENTS, Ino: f.ino, Offset: start}}
	q.look = func(source *cache, n *node) bool {
		if !namespace.IsRegular(n.inode) {
			return true
		}
		if f.window = source; source.owner != nil {
			f.window = nil
		}
		if l.find(source, n.inode, buf, start) {
			l.ahead = f.ahead.advance(source, n.inode, start, l.end)
			return true
		}
		return false
	}

	c.mu.Lock()
	known := f.window != nil && f.window.nodes[f.ino].inode.Version == version && q.answer(f.window) != nil
	c.mu.Unlock()
	if known {
		return l, nil
	}
	attr, err := c.view(ctx, ref, q)
	switch {
	case err != nil:
		return nil, err
	case !namespace.IsRegular(attr.Inode):
		return nil, syscall.EISDIR
	}
	l.attr = attr
	return l, nil
}

func (l *layout) sameAs(other *layout) bool {
	return other != nil && l.attr.Partition == other.attr.Partition && slices.Equal(l.stored, other.stored)
}

// refresh makes the next read of an inode as new as its partition is, if that can be reached.
func (c *Client) refresh(ctx context.Context, ref Ref) {
	p := c.parts[ref.Partition]
	reply, err := p.read(ctx, &metawire.ReadRequest{Partition: int16(p.id), Client: c.id, Barrier: true})
	if err == nil {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.takeIn(p, reply.Progress)
	}
}

// find describes as much of the range as is known, and reports false if that is nothing. It fills in
// the parts of buf that need no block: holes, and writes that are still queued.
func (l *layout) find(source *cache, file *namespace.Inode, buf []byte, start int64) bool {
	l.attr.Inode, l.end, l.stored = file, min(start+int64(len(buf)), file.Size), nil
	filled := start
	for extent := range source.extents.Overlapping(file.Ino, start, l.end) {
		extent = extent.Clip(start, l.end)
		if extent.Block == unknownBlock {
			if l.end = extent.Offset; l.end == start {
				return false
			}
			break
		}
		clear(buf[filled-start : extent.Offset-start])
		filled = extent.End()
		if id, provisional := runOf(extent.Block); provisional {
			copy(buf[extent.Offset-start:], source.owner.runs[id].bytes[extent.BlockOffset:][:extent.Length])
		} else {
			l.stored = append(l.stored, extent)
		}
	}
	clear(buf[filled-start : max(filled, l.end)-start])
	l.atEOF = l.end >= file.Size
	return true
}

var errShortBlock = errors.New("an extent reaches past the end of its block")

func (c *Client) assemble(ctx context.Context, l *layout, buf []byte, start int64) error {
	names := make([]block.Name, len(l.stored))
	for i, extent := range l.stored {
		names[i] = extent.Block
	}
	blocks, err := c.blocks.get(ctx, l.attr.Partition, names)
	if err != nil {
		return err
	}
	for i, extent := range l.stored {
		if int64(extent.BlockOffset)+extent.Length > int64(len(blocks[i])) {
			return errors.Join(syscall.EIO, errShortBlock)
		}
		copy(buf[extent.Offset-start:], blocks[i][extent.BlockOffset:][:extent.Length])
	}
	return nil
}

// advance notes a read, and returns the blocks to ask for ahead of it, in steps.
func (a *readAhead) advance(source *cache, file *namespace.Inode, start, end int64) (steps [][]block.Name) {
	if start < a.next-sequentialGap || start > a.next+sequentialGap {
		*a = readAhead{next: end, inside: start > 0}
		return nil
	}
	a.next, a.sequential, a.requested = max(a.next, end), a.sequential+end-start, max(a.requested, end)
	limit := min(file.Size, end+min(2*a.sequential+aheadStep, maxAhead, source.budget))
	if a.sequential < minSequential || a.inside && a.sequential < minSequentialInside || limit-a.requested < aheadStep && limit < file.Size {
		return nil
	}
	stepEnd, count := int64(0), 0
	for extent := range source.extents.Overlapping(file.Ino, a.requested, limit) {
		if count++; extent.Block == unknownBlock || count > maxAheadNames {
			break
		}
		if extent.Offset >= stepEnd {
			steps, stepEnd = append(steps, nil), extent.Offset+aheadStep
		}
		a.requested = extent.End()
		if _, provisional := runOf(extent.Block); !provisional {
			steps[len(steps)-1] = append(steps[len(steps)-1], extent.Block)
		}
	}
	return steps
}

// Seek returns the first offset from the given one on that has data, or else that is in a hole.
func (f *File) Seek(ctx context.Context, offset int64, data bool) (int64, error) {
	if f.proxy != nil {
		return f.client.eventual().seek(ctx, f, offset, data)
	}
	ref, err := f.readable()
	for first := true; err == nil; first = false {
		var found bool
		from := offset
		var attr Attr
		attr, err = f.client.view(ctx, ref, &query{request: metawire.ReadRequest{Want: metawire.Want_EXTENTS, Offset: from}, look: func(source *cache, _ *node) bool {
			offset, found = seek(source, f.ino, from, data)
			return found || offset > from
		}})
		switch {
		case err != nil:
		case first && (from < 0 || from >= attr.Size), found && data && offset >= attr.Size:
			return 0, syscall.ENXIO
		case found:
			return min(offset, attr.Size), nil
		}
	}
	return 0, err
}

// seek returns where the search ends, or false and where the extents stop being known.
func seek(source *cache, file namespace.Ino, offset int64, data bool) (int64, bool) {
	for extent := range source.extents.Overlapping(file, offset, namespace.MaxFileSize) {
		switch {
		case !data && extent.Offset > offset:
			return offset, true
		case extent.Block == unknownBlock:
			return max(offset, extent.Offset), false
		case data:
			return max(offset, extent.Offset), true
		}
		offset = extent.End()
	}
	if data {
		return namespace.MaxFileSize, true
	}
	return offset, true
}
