package fuseclient

import (
	"cmp"
	"errors"
	"sync/atomic"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"

	"globalfs/fuseclient/internal/pagediff"
	"globalfs/internal/clientcore"
	"globalfs/metareplica/namespace"
)

// Creating gives up when the name has come and gone again this often.
const maxCreateRaces = 64

// openFile is a descriptor.
type openFile struct {
	*clientcore.File
	tracker *pagediff.Tracker                // its node's, if programs can store through it
	heir    atomic.Pointer[namespace.Caller] // the latest other user to write through it
	// lockedForWriting means that an exclusive lock that was taken through it may still be held.
	lockedForWriting atomic.Bool
}

func (fs *fileSystem) Open(interrupt <-chan struct{}, in *fuse.OpenIn, out *fuse.OpenOut) fuse.Status {
	c := fs.begin(interrupt, &in.InHeader, fatalSignals)
	file, attr, err := c.open(&in.InHeader, c.ref, in.Flags)
	if err != nil {
		return c.finish(err)
	}
	if err := c.flushOtherNodes(); err != nil {
		_ = file.Close()
		return c.finish(err)
	}
	c.fillOpenOut(out, c.node, file, attr, in.Flags)
	return c.finish(nil)
}

func (c *call) open(h *fuse.InHeader, ref clientcore.Ref, flags uint32) (*clientcore.File, clientcore.Attr, error) {
	core := c.fs.core
	file, attr, err := core.OpenFile(c, callerOf(h, false), ref)
	if err == nil {
		if err = c.checkSquashed(h, attr, flags); err != nil {
			_ = file.Close()
		}
	}
	if err == nil && attr.Mode&syscall.S_ISGID != 0 && h.Uid != 0 && flags&syscall.O_ACCMODE != syscall.O_RDONLY {
		// The groups decide whether a write takes that bit.
		first := file
		file, attr, err = core.OpenFile(c, callerOf(h, true), ref)
		_ = first.Close()
	}
	if err == nil && flags&syscall.O_TRUNC != 0 {
		err = c.edit(bypassing(ref.Ino), func() (edited, error) {
			attr, err = file.Truncate(c, 0)
			return truncation(0, err)
		})
		switch {
		case err != nil:
			_ = file.Close()
		case ref.Ino == c.ref.Ino:
			c.fs.kernel.checkSetID(c.node)
		default: // the request is about the directory
			c.fs.kernel.checkSetID(node(ref.Ino))
		}
	}
	if err == nil && flags&syscall.O_ACCMODE != syscall.O_WRONLY {
		file.FetchWhole(c, attr)
	}
	return file, attr, err
}

// isDirect says whether a descriptor bypasses the page cache. That must not depend on the file's partition, which can change.
func (k *kernel) isDirect(flags uint32) bool {
	if flags&syscall.O_ACCMODE == syscall.O_WRONLY {
		return true // the kernel would drop the written pages as soon as it saw the new mtime
	}
	// Through the cache, an append is split at a page boundary, and another could land between.
	return (k.noCache || canStore(flags) && flags&syscall.O_APPEND != 0) && k.canMapDirect()
}

func (c *call) fillOpenOut(out *fuse.OpenOut, id node, file *clientcore.File, attr clientcore.Attr, flags uint32) {
	opened := &openFile{File: file}
	if canStore(flags) {
		opened.tracker = c.fs.kernel.addMapper(id, attr)
	}
	out.Fh = c.fs.files.add(opened)
	if c.fs.kernel.isDirect(flags) {
		out.OpenFlags |= fuse.FOPEN_DIRECT_IO
	}
	c.fs.kernel.checkPages(id, attr, c.question())
	// A page fault asks for no attributes, so stale pages must be gone before the file can be mapped.
	if c.fs.kernel.awaitDrop(c, id) {
		out.OpenFlags |= fuse.FOPEN_KEEP_CACHE
	}
}

func (fs *fileSystem) Create(interrupt <-chan struct{}, in *fuse.CreateIn, name string, out *fuse.CreateOut) fuse.Status {
	c := fs.begin(interrupt, &in.InHeader, fatalSignals)
	for range maxCreateRaces {
		var file *clientcore.File
		attr, err := c.create(&in.InHeader, name, clientcore.NewInode{Mode: syscall.S_IFREG | in.Mode})
		created := err == nil
		if created {
			file, err = fs.core.OpenCreated(c, callerOf(&in.InHeader, in.Mode&syscall.S_ISGID != 0), attr)
		} else if errors.Is(err, syscall.EEXIST) && in.Flags&syscall.O_EXCL == 0 {
			if file, attr, err = c.openExisting(in, name); errors.Is(err, syscall.ENOENT) {
				continue
			} else if errors.Is(err, errLookAgain) {
				return c.finish(syscall.ESTALE)
			}
		}
		if err == nil {
			c.fillEntry(&out.EntryOut, name, created && attr.Cacheable, attr)
			c.fillOpenOut(&out.OpenOut, node(out.NodeId), file, attr, in.Flags)
		}
		c.updatedNames()
		return c.finishInDir(err)
	}
	return c.finish(syscall.EAGAIN)
}

// errLookAgain becomes ESTALE, on which the kernel walks the path once more.
var errLookAgain = errors.New("the name is taken by something that the kernel must open itself")

// openExisting opens what another mount has created since the kernel looked. The kernel believes that
// the file is new, so it checks no permission.
func (c *call) openExisting(in *fuse.CreateIn, name string) (*clientcore.File, clientcore.Attr, error) {
	_, attr, err := c.fs.core.Lookup(c, c.ref, name)
	if err != nil {
		return nil, attr, err
	}
	if !namespace.IsRegular(attr.Inode) || in.Uid != 0 && c.thread.isHidden() {
		return nil, attr, errLookAgain
	}
	if err := namespace.CheckAccess(callerOf(&in.InHeader, true), attr.Inode, namespace.AccessToOpen(int(in.Flags))); err != nil {
		return nil, attr, err
	}
	file, attr, err := c.open(&in.InHeader, attr.Ref(), in.Flags)
	attr.Cacheable = false
	return file, attr, err
}

func (fs *fileSystem) Flush(interrupt <-chan struct{}, in *fuse.FlushIn) fuse.Status {
	c, file := fs.begin(interrupt, &in.InHeader, fatalSignals), fs.files.get(in.Fh)
	var err error
	if file.lockedForWriting.Load() {
		err = c.flushOtherNodes()
	}
	return c.finish(cmp.Or(file.Flush(c, in.LockOwner), err))
}

func (fs *fileSystem) Release(_ <-chan struct{}, in *fuse.ReleaseIn) {
	file := fs.files.remove(in.Fh)
	if file.tracker != nil {
		fs.kernel.removeMapper(node(in.NodeId))
	}
	_ = file.Close() // Flush has reported any loss
}
