package clientcore

import (
	"context"
	"errors"
	"fmt"
	"math"
	"sort"
	"syscall"

	"globalfs/datastore"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

// MaxSliceExtents bounds a slice, and a command that pastes. That is about 16 GiB of a file written in order.
const MaxSliceExtents = 1 << 16

// ErrCollected means that no file referred to some of a slice's blocks any more, and they have been deleted.
var ErrCollected = fmt.Errorf("the slice's data has been collected, so yank it again: %w", syscall.ESTALE)

// Slice is some bytes, by reference. It never changes, and does not keep its blocks from being collected.
type Slice struct {
	Partition partition.ID // that stores the blocks
	Length    int64
	// Extents are in order, with offsets from the slice's start. What they leave out is zeros.
	Extents []namespace.Extent
}

// Cut returns the part of the slice that lies from start up to end.
func (s Slice) Cut(start, end int64) Slice {
	start, end = max(start, 0), min(end, s.Length)
	part := Slice{Partition: s.Partition, Length: max(0, end-start)}
	first := sort.Search(len(s.Extents), func(i int) bool { return s.Extents[i].End() > start })
	for _, extent := range s.Extents[first:] {
		if extent.Offset >= end || start >= end {
			break
		}
		extent = extent.Clip(start, end)
		extent.Offset -= start
		part.Extents = append(part.Extents, extent)
	}
	return part
}

// Yank returns a range of the file, and the state in which its start was found. The slice ends early where the
// file ends or has moved to another partition, and after MaxSliceExtents. Writes to the range that are
// still queued are committed first. Like a read, a long one may see a part of a concurrent write.
func (f *File) Yank(ctx context.Context, offset, length int64) (Slice, Attr, error) {
	ref, err := f.readable()
	if err != nil {
		return Slice{}, Attr{}, err
	}
	return f.client.yank(ctx, ref, offset, length)
}

// yank is File.Yank for an inode that need not be open. It checks no permission.
func (c *Client) yank(ctx context.Context, ref Ref, offset, length int64) (s Slice, first Attr, err error) {
	if offset < 0 || length < 0 {
		return Slice{}, Attr{}, syscall.EINVAL
	}
	offset = min(offset, namespace.MaxFileSize)
	for end := offset + min(length, namespace.MaxFileSize); ; {
		g := gathering{start: offset + s.Length, end: end, room: MaxSliceExtents - len(s.Extents)}
		attr, err := g.run(ctx, c, ref)
		switch {
		case err != nil:
			return Slice{}, Attr{}, err
		case !namespace.IsRegular(attr.Inode):
			return Slice{}, Attr{}, syscall.EISDIR
		case s.Length == 0:
			s.Partition, first, ref = attr.Partition, attr, attr.Ref()
		case attr.Partition != s.Partition:
			return s, first, nil
		}
		for _, extent := range g.extents {
			extent.Offset -= offset
			s.Extents = append(s.Extents, extent)
		}
		s.Length, end = g.reached-offset, min(end, attr.Size)
		if g.reached >= end || len(s.Extents) == MaxSliceExtents {
			return s, first, nil
		}
	}
}

// gathering is one step of a yank: the extents of a range, as far as one look knows them.
type gathering struct {
	start, end int64
	room       int

	extents    []namespace.Extent
	reached    int64
	dirtyUntil int64 // the ticket that must commit for the range to have blocks, or 0
}

func (g *gathering) run(ctx context.Context, c *Client, ref Ref) (Attr, error) {
	q := &query{request: metawire.ReadRequest{Want: metawire.Want_EXTENTS, Offset: g.start}, look: g.look}
	for {
		attr, err := c.view(ctx, ref, q)
		if err != nil || g.dirtyUntil == 0 {
			return attr, err
		}
		committed, err := c.parts[attr.Partition].committedState(ctx, q, g.dirtyUntil)
		if err != nil || committed != nil {
			return Attr{Inode: committed, Partition: attr.Partition}, err
		}
	}
}

// committedState answers a query from a replica, once a ticket has committed, or returns nil if the inode has gone.
// The cache won't do: a busy writer may have made it dirty again every time.
func (p *part) committedState(ctx context.Context, q *query, ticket int64) (*namespace.Inode, error) {
	p.client.mu.Lock()
	defer p.client.mu.Unlock()
	if err := p.drainTo(ctx, ticket); err != nil {
		return nil, err
	}
	request := q.request
	reply, err := p.fetch(ctx, &request)
	if err != nil || reply.Record == nil {
		return nil, err
	}
	if _, away := namespace.Away(reply.Record.Inode); away {
		return nil, nil
	}
	scratch := newCache(math.MaxInt64, nil)
	scratch.install(&request, reply, 0)
	return q.answer(scratch), nil
}

func (g *gathering) look(source *cache, n *node) bool {
	g.extents, g.dirtyUntil, g.reached = nil, 0, max(g.start, min(g.end, n.inode.Size))
	if !namespace.IsRegular(n.inode) {
		return true
	}
	for extent := range source.extents.Overlapping(n.inode.Ino, g.start, g.reached) {
		extent = extent.Clip(g.start, g.reached)
		if extent.Block == unknownBlock || len(g.extents) == g.room {
			g.reached = extent.Offset
			return g.reached > g.start
		}
		if _, provisional := runOf(extent.Block); provisional {
			g.dirtyUntil = n.ticket
			break
		}
		g.extents = append(g.extents, extent)
	}
	return true
}

// ReadSlice fills buf with the first bytes of a slice, which must have as many.
func (c *Client) ReadSlice(ctx context.Context, s Slice, buf []byte) error {
	if _, left := c.part(s.Partition); left != nil && len(s.Extents) > 0 {
		return ErrCollected
	}
	clear(buf)
	// In steps, as all the blocks of one are in memory at once.
	for rest := s.Cut(0, int64(len(buf))).Extents; len(rest) > 0; {
		step := rest[:min(len(rest), copyBlocks)]
		if err := c.assemble(ctx, &layout{attr: Attr{Partition: s.Partition}, stored: step}, buf, 0); err != nil {
			if errors.Is(err, datastore.ErrMissing) {
				c.refresh(ctx, Ref{Partition: s.Partition}) // so that the next yank is no older than the sweep
			}
			return sliceError(err)
		}
		rest = rest[len(step):]
	}
	return nil
}

func sliceError(err error) error {
	if errors.Is(err, datastore.ErrMissing) {
		return ErrCollected
	}
	return err
}
