package fuseclient

import (
	"github.com/hanwen/go-fuse/v2/fuse"

	"globalfs/internal/clientcore"
	"globalfs/internal/metareplica/namespace"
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
	copied, err := c.copyRange(target.File, target.writer(&in.InHeader), int64(in.OffOut), source)
	c.updatedData()
	if copied > 0 {
		err = nil // as with a short write, the next call meets it again
		// Where the stream does not cover the pages, those that are left would have the others read from their version.
		fs.kernel.flushPages(c, target.Ref().Ino, func(_ node, p *pages) bool { return p.unwatched })
	}
	return uint32(copied), c.finish(err)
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
