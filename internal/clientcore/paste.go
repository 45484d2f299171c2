package clientcore

import (
	"context"
	"fmt"
	"slices"
	"syscall"

	"globalfs/datastore/block"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

// ErrTooManyExtents means that a slice, or a paste, would be over MaxSliceExtents.
var ErrTooManyExtents = fmt.Errorf("that is over the limit of %d extents, so take it in parts: %w", MaxSliceExtents, syscall.E2BIG)

// Paste writes slices one after the other, at an offset or at the end, in one step. They may have MaxSliceExtents
// together. It is never written back: a paste whose blocks have been collected must fail alone, and at once.
func (f *File) Paste(ctx context.Context, writer *namespace.Caller, offset int64, atEnd bool, pieces ...Slice) error {
	length, err := lengthOf(pieces)
	switch {
	case err != nil:
		return err
	case f.proxy != nil:
		return errNoSlicing
	case offset < 0:
		return syscall.EINVAL
	case offset > namespace.MaxFileSize-length:
		return syscall.EFBIG
	case length == 0:
		return nil
	}
	p := f.newPasting(writer, offset, atEnd, pieces)
	defer p.stored.forget()
	return p.run(ctx)
}

// pasting is the tries of one paste.
type pasting struct {
	update
	pieces []Slice
	offset int64
	atEnd  bool

	stored  *copies
	in      partition.ID // where the latest try takes the file to be
	likely  block.Class  // of the file
	learned bool         // and that is no guess
	busy    backoff
}

func (f *File) newPasting(writer *namespace.Caller, offset int64, atEnd bool, pieces []Slice) *pasting {
	c := f.client
	c.mu.Lock()
	defer c.mu.Unlock()
	return &pasting{
		update: update{caller: writer, file: f}, pieces: pieces, offset: offset, atEnd: atEnd,
		stored: &copies{client: c}, likely: c.parts[f.open.partition].likelyClass(f.ino),
	}
}

func (p *pasting) run(ctx context.Context) error {
	for {
		if err := p.prepare(ctx); err != nil {
			return err
		}
		if done, err := p.send(ctx); done || err != nil {
			return err
		}
	}
}

func (p *pasting) learnClass(ctx context.Context) (err error) {
	p.likely, err = p.file.client.learnClass(ctx, p.file.Ref())
	p.learned = true
	return err
}

// prepare stamps or copies the blocks, and makes the operation.
func (p *pasting) prepare(ctx context.Context) (err error) {
	if !p.learned && slices.ContainsFunc(p.pieces, func(piece Slice) bool { return !piece.isIn(p.likely) }) { // a wrong guess would copy bytes
		if err := p.learnClass(ctx); err != nil {
			return err
		}
	}
	p.in = p.file.Ref().Partition
	converted := make([]Slice, len(p.pieces))
	for i, piece := range p.pieces {
		if converted[i], err = p.stored.convert(ctx, p.in, p.likely, piece); err != nil {
			return err
		}
	}
	stamp, err := p.stored.anchor(ctx, p.in, converted...)
	if err != nil {
		return err
	}
	paste := joinSlices(converted...)
	paste.Ino, paste.Offset, paste.Append = p.file.ino, p.offset, p.atEnd
	// A transaction's paste, unlike a write, can have holes.
	p.op = &metawire.Op{Transact: &metawire.Transaction{
		Steps: []*metawire.Step{{Partition: int16(p.in), Act: &metawire.Act{Paste: paste}}}, Stamps: partition.Vector{}.Advance(p.in, stamp),
	}}
	return nil
}

// send returns neither done nor an error if nothing has changed, and it is time for another try.
func (p *pasting) send(ctx context.Context) (done bool, err error) {
	p.touchesHeld = p.touchesHeld || p.file.IsHeld()
	_, reply, err := p.file.client.parts[p.in].tryUpdate(ctx, &p.update)
	switch {
	case err != nil:
	case syscall.Errno(reply.Errno) == namespace.ErrClass:
		err = p.learnClass(ctx)
	case reply.Errno != 0:
		err = syscall.Errno(reply.Errno)
	case reply.Verdict == metawire.Verdict_DONE:
		return true, nil
	case reply.Verdict == metawire.Verdict_HELD_BY_SENDER:
		p.touchesHeld = true
		return false, nil
	case reply.Verdict == metawire.Verdict_CHANGED: // the stamp is too old, or the file has moved
		_, err = p.file.client.GetAttr(ctx, p.file.Ref()) // which finds out where to
	}
	if err != nil {
		return false, err
	}
	return false, p.busy.wait(ctx)
}

// lengthOf fails for slices that are too much for one paste.
func lengthOf(pieces []Slice) (length int64, err error) {
	extents := 0
	for _, piece := range pieces {
		if extents += len(piece.Extents); extents > MaxSliceExtents {
			return 0, ErrTooManyExtents
		}
		if length += piece.Length; length > namespace.MaxFileSize {
			return 0, syscall.EFBIG
		}
	}
	return length, nil
}

func joinSlices(pieces ...Slice) *metawire.Paste {
	paste := &metawire.Paste{}
	for _, piece := range pieces {
		for _, extent := range piece.Extents {
			extent.Offset += paste.Length
			paste.Extents = append(paste.Extents, extent.Encode())
		}
		paste.Length += piece.Length
	}
	return paste
}

// IsHeld reports whether writes to the file are being written back, as far as the cache knows.
func (f *File) IsHeld() bool {
	f.client.mu.Lock()
	defer f.client.mu.Unlock()
	p := f.client.parts[f.open.partition]
	return p.cache != nil && p.cache.nodes[f.ino] != nil && p.holdings.active[p.cache.nodes[f.ino].inode.Grant]
}
