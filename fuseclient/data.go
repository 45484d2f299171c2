package fuseclient

import (
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"globalfs/fuseclient/internal/pagediff"
	"globalfs/internal/clientcore"
)

func (fs *fileSystem) Read(interrupt <-chan struct{}, in *fuse.ReadIn, buf []byte) (fuse.ReadResult, fuse.Status) {
	c := fs.begin(interrupt, &in.InHeader, fatalSignals)
	read := c.fill
	if in.ReadFlags&fuse.READ_LOCKOWNER != 0 { // only a read that bypasses the page cache has a process behind it
		read = c.readDirect
	}
	n, err := read(fs.files.get(in.Fh).File, buf[:in.Size], int64(in.Offset))
	if err != nil {
		return nil, c.finish(err)
	}
	return fuse.ReadResultData(buf[:n]), c.finish(nil)
}

// fill reads into pages. They are locked meanwhile, so it must wait for no drop.
func (c *call) fill(file *clientcore.File, buf []byte, offset int64) (int, error) {
	version, tracker := c.fs.kernel.beginFill(c.node)
	pages := pagediff.At(offset, len(buf))
	var began pagediff.Tick
	if tracker != nil {
		began = tracker.BeginFill(pages, uint32(c.thread))
	}
	n, attr, err := file.ReadAt(c, buf, offset, version)
	if err != nil {
		return 0, err
	}
	if tracker != nil {
		tracker.Filled(pages, buf[:n], began)
	}
	if !attr.Cacheable {
		c.fs.kernel.filledUnwatched(c.node)
	}
	return n, nil
}

func (c *call) readDirect(file *clientcore.File, buf []byte, offset int64) (int, error) {
	if err := c.flushOtherNodes(); err != nil {
		return 0, err
	}
	n, attr, err := file.ReadAt(c, buf, offset, clientcore.AnyVersion)
	// A mapping should not show less than this read has. But one that can be stored in may be the read's very buffer.
	if err == nil && attr.Inode != nil && !c.fs.kernel.isMappable(c.node) {
		c.fs.kernel.checkPages(c.node, attr, c.question())
		c.fs.kernel.awaitDrop(c, c.node)
	}
	return n, err
}

func (fs *fileSystem) Write(interrupt <-chan struct{}, in *fuse.WriteIn, data []byte) (uint32, fuse.Status) {
	if len(data) == 0 {
		return 0, fuse.OK
	}
	c, file := fs.begin(interrupt, &in.InHeader, fatalSignals), fs.files.get(in.Fh)
	var err error
	switch {
	case file.tracker == nil || in.WriteFlags&fuse.WRITE_LOCKOWNER != 0:
		err = c.writeDirect(file, in, data)
	case in.WriteFlags&fuse.WRITE_CACHE != 0:
		err = c.writeBack(file, data, int64(in.Offset))
	default:
		err = c.writeThrough(file, in, data)
	}
	if err != nil {
		return 0, c.finish(err)
	}
	return uint32(len(data)), c.finish(nil)
}

// write says where the bytes have landed, which for an append can be past where the kernel thinks.
func (c *call) write(file *openFile, in *fuse.WriteIn, data []byte) (clientcore.Attr, edited, error) {
	offset, atEnd := int64(in.Offset), in.Flags&syscall.O_APPEND != 0
	attr, err := file.WriteAs(c, file.writer(&in.InHeader), data, offset, atEnd)
	if err != nil {
		return attr, edited{}, err
	}
	done := edited{changed: pagediff.At(offset, len(data)), size: offset + int64(len(data))}
	if atEnd {
		done.changed = pagediff.At(attr.Size-int64(len(data)), len(data))
	}
	return attr, done, nil
}

func (c *call) writeDirect(file *openFile, in *fuse.WriteIn, data []byte) error {
	err := c.edit(bypassing(c.ref.Ino), func() (edited, error) {
		_, done, err := c.write(file, in, data)
		return done, err
	})
	if err != nil {
		return err
	}
	if in.WriteFlags&fuse.WRITE_KILL_SUIDGID != 0 {
		c.fs.kernel.checkSetID(c.node)
	}
	if in.Flags&syscall.O_DSYNC != 0 { // the kernel asks for an fsync only after a write through its cache
		return file.Sync(c)
	}
	return nil
}

// writeThrough is for bytes that the kernel has copied into its pages. It may have the last of those locked.
func (c *call) writeThrough(file *openFile, in *fuse.WriteIn, data []byte) error {
	c.fs.kernel.beginFill(c.node)
	return c.edit(edit{ino: c.ref.Ino, through: c.node, wait: dropStartWait}, func() (edited, error) {
		attr, done, err := c.write(file, in, data)
		if err != nil {
			return done, err
		}
		done.behind = file.tracker.Wrote(data, int64(in.Offset), uint32(c.thread))
		if copied := pagediff.At(int64(in.Offset), len(data)); copied != done.changed {
			done.behind = copied.Hull(done.changed)
		}
		if !c.fs.core.Follows(attr.Partition) {
			c.fs.kernel.filledUnwatched(c.node)
		}
		return done, nil
	})
}

func (fs *fileSystem) Fsync(interrupt <-chan struct{}, in *fuse.FsyncIn) fuse.Status {
	c := fs.begin(interrupt, &in.InHeader, fatalSignals)
	if err := c.flushOtherNodes(); err != nil {
		return c.finish(err)
	}
	return c.finish(fs.files.get(in.Fh).Sync(c))
}

func (fs *fileSystem) Fallocate(interrupt <-chan struct{}, in *fuse.FallocateIn) fuse.Status {
	const punching = unix.FALLOC_FL_PUNCH_HOLE | unix.FALLOC_FL_ZERO_RANGE
	if in.Mode&^(punching|unix.FALLOC_FL_KEEP_SIZE) != 0 {
		return fuse.ENOTSUP
	}
	c, file := fs.begin(interrupt, &in.InHeader, fatalSignals), fs.files.get(in.Fh)
	offset, length, punch := int64(in.Offset), int64(in.Length), in.Mode&punching != 0
	return c.finish(c.edit(bypassing(c.ref.Ino), func() (done edited, err error) {
		_, err = file.Allocate(c, file.writer(&in.InHeader), offset, length, punch, in.Mode&unix.FALLOC_FL_KEEP_SIZE != 0)
		if err == nil && punch {
			done.changed = pagediff.At(offset, length)
		}
		return done, err
	}))
}

func (fs *fileSystem) Lseek(interrupt <-chan struct{}, in *fuse.LseekIn, out *fuse.LseekOut) fuse.Status {
	c := fs.begin(interrupt, &in.InHeader, fatalSignals)
	if err := c.flushStores(); err != nil {
		return c.finish(err)
	}
	offset, err := fs.files.get(in.Fh).Seek(c, int64(in.Offset), in.Whence == unix.SEEK_DATA)
	out.Offset = uint64(offset)
	return c.finish(err)
}
