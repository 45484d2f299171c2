package fuseclient

import (
	"syscall"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"globalfs/internal/clientcore"
)

func (fs *fileSystem) Read(interrupt <-chan struct{}, in *fuse.ReadIn, buf []byte) (fuse.ReadResult, fuse.Status) {
	c := fs.begin(interrupt, &in.InHeader, fatalSignals)
	// Only a read that bypasses the page cache has a process, and so a lock owner, behind it.
	forPages := in.ReadFlags&fuse.READ_LOCKOWNER == 0
	version := int64(clientcore.AnyVersion)
	if forPages {
		version = fs.kernel.fillPages(c.node)
	}
	n, attr, err := fs.files.get(in.Fh).ReadAt(c, buf[:in.Size], int64(in.Offset), version)
	if err != nil {
		return nil, c.finish(err)
	}
	if forPages && n > 0 && !attr.Cacheable {
		fs.kernel.filledUnwatched(c.node, attr)
	}
	return fuse.ReadResultData(buf[:n]), c.finish(nil)
}

func (fs *fileSystem) Write(interrupt <-chan struct{}, in *fuse.WriteIn, data []byte) (uint32, fuse.Status) {
	if len(data) == 0 {
		return 0, fuse.OK
	}
	c := fs.begin(interrupt, &in.InHeader, fatalSignals)
	direct := in.WriteFlags&fuse.WRITE_LOCKOWNER != 0
	if !direct {
		fs.kernel.fillPages(c.node)
	}
	file := fs.files.get(in.Fh)
	writer, atEnd := file.Opener(), false
	if in.WriteFlags&fuse.WRITE_CACHE == 0 { // mapped pages are written by the kernel, in nobody's name
		writer, atEnd = file.writer(&in.InHeader), in.Flags&syscall.O_APPEND != 0
	} else {
		c.deadline = time.Time{} // no call waits for them, and the kernel would not write them again
	}
	attr, err := file.WriteAs(c, writer, data, int64(in.Offset), atEnd)
	c.updatedData()
	if err == nil && direct && in.Flags&syscall.O_DSYNC != 0 { // the kernel asks for an fsync only after a write through its cache
		err = file.Sync(c)
	}
	switch {
	case err != nil:
		return 0, c.finish(err)
	case direct:
		// The kernel has dropped the pages at its idea of the offset, but they may have been read again since.
		fs.kernel.flushPages(c, attr.Ino, func(id node, _ *pages) bool { return id == c.node })
		if in.WriteFlags&fuse.WRITE_KILL_SUIDGID != 0 {
			fs.kernel.checkSetID(c.node)
		}
	case atEnd && attr.Size != int64(in.Offset)+int64(len(data)):
		fs.kernel.with(c.node, func(n *inode) { fs.kernel.dropPages(c.node, n) })
	case !fs.core.Follows(attr.Partition):
		fs.kernel.filledUnwatched(c.node, attr)
	}
	return uint32(len(data)), c.finish(nil)
}

func (fs *fileSystem) Fsync(interrupt <-chan struct{}, in *fuse.FsyncIn) fuse.Status {
	c := fs.begin(interrupt, &in.InHeader, fatalSignals)
	if fs.kernel.cuesUsed.Load() { // the kernel has written the mapped pages of this node only
		fs.kernel.flushPages(c, c.ref.Ino, func(id node, p *pages) bool { return id != c.node && mayBeDirty(id, p) })
	}
	return c.finish(fs.files.get(in.Fh).Sync(c))
}

func (fs *fileSystem) Fallocate(interrupt <-chan struct{}, in *fuse.FallocateIn) fuse.Status {
	const punching = unix.FALLOC_FL_PUNCH_HOLE | unix.FALLOC_FL_ZERO_RANGE
	if in.Mode&^(punching|unix.FALLOC_FL_KEEP_SIZE) != 0 {
		return fuse.ENOTSUP
	}
	c := fs.begin(interrupt, &in.InHeader, fatalSignals)
	file := fs.files.get(in.Fh)
	_, err := file.Allocate(c, file.writer(&in.InHeader), int64(in.Offset), int64(in.Length), in.Mode&punching != 0, in.Mode&unix.FALLOC_FL_KEEP_SIZE != 0)
	c.updatedData()
	return c.finish(err)
}

func (fs *fileSystem) Lseek(interrupt <-chan struct{}, in *fuse.LseekIn, out *fuse.LseekOut) fuse.Status {
	c := fs.begin(interrupt, &in.InHeader, fatalSignals)
	offset, err := fs.files.get(in.Fh).Seek(c, int64(in.Offset), in.Whence == unix.SEEK_DATA)
	out.Offset = uint64(offset)
	return c.finish(err)
}
