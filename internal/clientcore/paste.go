package clientcore

import (
	"context"
	"fmt"
	"slices"
	"syscall"

	"globalfs/internal/metareplica/namespace"
	"globalfs/internal/partition"
	"globalfs/internal/wire/metawire"
)

// ErrTooManyExtents means that a slice, or a paste, would be over MaxSliceExtents.
var ErrTooManyExtents = fmt.Errorf("that is over the limit of %d extents, so take it in parts: %w", MaxSliceExtents, syscall.E2BIG)

// Paste writes slices one after the other, at an offset or at the end, in one step. They may have MaxSliceExtents
// together. It is never written back: a paste whose blocks have been collected must fail alone, and at once.
func (f *File) Paste(ctx context.Context, writer *namespace.Caller, offset int64, atEnd bool, pieces ...Slice) error {
	paste, err := joinSlices(pieces)
	switch {
	case err != nil:
		return err
	case offset < 0:
		return syscall.EINVAL
	case offset > namespace.MaxFileSize-paste.Length:
		return syscall.EFBIG
	case paste.Length == 0:
		return nil
	}
	c := f.client
	c.mu.Lock()
	class, sure := c.parts[f.open.partition].likelyClass(f.ino), false
	c.mu.Unlock()
	stored := &copies{client: c}
	defer stored.forget()
	var busy backoff
	for u := (&update{caller: writer, file: f}); ; {
		id := f.Ref().Partition
		if !sure && slices.ContainsFunc(pieces, func(piece Slice) bool { return !piece.isIn(class) }) { // a wrong guess would copy bytes
			if class, err = c.learnClass(ctx, f.Ref()); err != nil {
				return err
			}
			sure = true
		}
		converted := make([]Slice, len(pieces))
		for i, piece := range pieces {
			if converted[i], err = stored.convert(ctx, id, class, piece); err != nil {
				return err
			}
		}
		stamp, err := stored.anchor(ctx, id, converted...)
		if err != nil {
			return err
		}
		if sure {
			paste, _ = joinSlices(converted) // they are as long as before
		}
		paste.Ino, paste.Offset, paste.Append = f.ino, offset, atEnd
		// A transaction's paste, unlike a write, can have holes.
		u.op = &metawire.Op{Transact: &metawire.Transaction{
			Steps: []*metawire.Step{{Partition: int16(id), Act: &metawire.Act{Paste: paste}}}, Stamps: partition.Vector{}.Advance(id, stamp),
		}}
		u.touchesHeld = u.touchesHeld || f.IsHeld()
		_, reply, err := c.parts[id].tryUpdate(ctx, u)
		switch {
		case err != nil:
			return err
		case syscall.Errno(reply.Errno) == namespace.ErrClass && !sure:
			class, err = c.learnClass(ctx, f.Ref())
			sure = true
		case reply.Errno != 0:
			return syscall.Errno(reply.Errno)
		case reply.Verdict == metawire.Verdict_DONE:
			return nil
		case reply.Verdict == metawire.Verdict_HELD_BY_SENDER:
			u.touchesHeld = true
			continue
		case reply.Verdict == metawire.Verdict_CHANGED: // the stamp is too old, or the file has moved
			err = f.follow(ctx)
		}
		if err == nil {
			err = busy.wait(ctx)
		}
		if err != nil {
			return err
		}
	}
}

func joinSlices(pieces []Slice) (*metawire.Paste, error) {
	paste := &metawire.Paste{}
	for _, piece := range pieces {
		if len(paste.Extents)+len(piece.Extents) > MaxSliceExtents {
			return nil, ErrTooManyExtents
		}
		for _, extent := range piece.Extents {
			extent.Offset += paste.Length
			paste.Extents = append(paste.Extents, extent.Encode())
		}
		if paste.Length += piece.Length; paste.Length > namespace.MaxFileSize {
			return nil, syscall.EFBIG
		}
	}
	return paste, nil
}

// IsHeld reports whether writes to the file are being written back, as far as the cache knows.
func (f *File) IsHeld() bool {
	f.client.mu.Lock()
	defer f.client.mu.Unlock()
	p := f.client.parts[f.open.partition]
	return p.cache != nil && p.cache.nodes[f.ino] != nil && p.holdings.active[p.cache.nodes[f.ino].inode.Grant]
}

// follow finds out where the file is now.
func (f *File) follow(ctx context.Context) error {
	attr, err := f.client.GetAttr(ctx, f.Ref())
	if err == nil {
		f.client.mu.Lock()
		defer f.client.mu.Unlock()
		f.client.relocate(f.open, attr.Partition)
	}
	return err
}
