package fuseclient

import (
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"

	"globalfs/fuseclient/internal/pagediff"
	"globalfs/internal/clientcore"
	"globalfs/metareplica/namespace"
)

const (
	// The reply counts in 32 bits. This is also as much as Linux reads or writes in one call.
	maxCopy = 1<<31 - 4096
	// A paste waits for two rounds of servers, and a write that is written back for none. So a file of less
	// than a usual block is copied by its bytes, or cp would take many times longer for a source tree.
	smallFile = 256 << 10
)

// CopyFileRange works by reference. The kernel has written the dirty mapped pages of both ranges, and
// afterwards drops the target's and sets its size.
func (fs *fileSystem) CopyFileRange(interrupt <-chan struct{}, in *fuse.CopyFileRangeIn) (uint32, fuse.Status) {
	c := fs.begin(interrupt, &in.InHeader, fatalSignals)
	from := c.target
	c.target = fs.kernel.target(in.NodeIdOut)
	if from.cues().Eventual || c.cues().Eventual {
		return 0, fuse.ENOTSUP // the kernel then reads and writes, each under its own file's cues
	}
	c.useCuesBetween(from, c.target)
	source := clientcore.Range{File: fs.files.get(in.FhIn).File, Offset: int64(in.OffIn), Length: int64(min(in.Len, maxCopy))}
	target := fs.files.get(in.FhOut)
	offset := int64(in.OffOut)
	if err := c.prepareCopy(from, source, offset); err != nil {
		return 0, c.finish(err)
	}
	copied, err := c.paste(offset, func() (int64, error) {
		return c.copyRange(target.File, target.writer(&in.InHeader), offset, source)
	})
	if copied > 0 {
		err = nil // as with a short write, the next call meets it again
	}
	return uint32(copied), c.finish(err)
}

// prepareCopy fails with ENOTSUP if the copy would cover part of a page that may be dirty: the kernel
// would discard that page whole, with the stores in the rest. It then reads and writes instead.
func (c *call) prepareCopy(from target, source clientcore.Range, offset int64) error {
	k := c.fs.kernel
	if _, err := k.flush(c, from.ref.Ino, func(id node, n *inode) bool { return id != from.node && mayBeDirty(id, n) }); err != nil {
		return err
	}
	var tracker *pagediff.Tracker
	k.with(c.node, func(n *inode) {
		if n.cached || n.lastDrop != nil {
			tracker = n.tracker
		}
	})
	if tracker == nil {
		return nil
	}
	attr, err := c.fs.core.GetAttr(c, source.File.Ref())
	if err != nil {
		return err
	}
	if !tracker.MaySplitPage(offset) && !tracker.MaySplitPage(offset+min(source.Length, max(attr.Size-source.Offset, 0))) {
		return nil
	}
	k.checkPages(from.node, attr, c.question())
	if !k.awaitDrop(c, from.node) {
		return dropFailure(c)
	}
	return syscall.ENOTSUP
}

// paste runs a copy to an offset in the call's file.
func (c *call) paste(offset int64, run func() (int64, error)) (copied int64, err error) {
	err = c.edit(bypassing(c.ref.Ino), func() (edited, error) {
		copied, err = run()
		return edited{changed: pagediff.At(offset, copied)}, err
	})
	return copied, err
}

func (c *call) copyRange(target *clientcore.File, writer *namespace.Caller, offset int64, source clientcore.Range) (int64, error) {
	if source.Length < smallFile && target.IsHeld() {
		attr, err := c.fs.core.GetAttr(c, source.File.Ref())
		if err != nil {
			return 0, err
		}
		if attr.Size < smallFile && attr.Allocated == attr.Size {
			return c.copyBytes(target, writer, offset, source)
		}
	}
	return target.CopyFrom(c, writer, offset, source)
}

func (c *call) copyBytes(target *clientcore.File, writer *namespace.Caller, offset int64, source clientcore.Range) (int64, error) {
	buf := make([]byte, source.Length)
	n, _, err := source.File.ReadAt(c, buf, source.Offset, clientcore.AnyVersion)
	if err != nil || n == 0 {
		return 0, err
	}
	if _, err := target.WriteAs(c, writer, buf[:n], offset, false); err != nil {
		return 0, err
	}
	c.fs.kernel.checkSetID(c.node)
	return int64(n), nil
}
