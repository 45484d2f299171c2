package fuseclient

import (
	"errors"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"

	"globalfs/internal/clientcore"
	"globalfs/internal/metareplica/namespace"
)

// Creating gives up when the name has come and gone again this often.
const maxCreateRaces = 64

func (fs *fileSystem) Open(interrupt <-chan struct{}, in *fuse.OpenIn, out *fuse.OpenOut) fuse.Status {
	c := fs.begin(interrupt, &in.InHeader, fatalSignals)
	file, attr, err := c.open(&in.InHeader, c.ref, in.Flags)
	if err != nil {
		return c.finish(err)
	}
	fs.kernel.Reached(attr.Ino, attr.Version)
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
		attr, err = file.Truncate(c, 0)
		c.updated(clientcore.Change{Ino: ref.Ino, Data: true})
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

// isDirect says whether a file bypasses the page cache.
func (c *call) isDirect(attr clientcore.Attr, flags uint32) bool {
	switch flags & syscall.O_ACCMODE {
	case syscall.O_WRONLY:
		return true // the kernel would drop the written pages as soon as it saw the new mtime
	case syscall.O_RDWR:
		if flags&syscall.O_APPEND != 0 {
			return true // through the cache, an append is split at a page boundary, and another could land between
		}
	}
	return !c.fs.core.Follows(attr.Partition) || c.cues().Eventual
}

func (c *call) fillOpenOut(out *fuse.OpenOut, id node, file *clientcore.File, attr clientcore.Attr, flags uint32) {
	out.Fh = c.fs.files.add(&openFile{File: file})
	if c.isDirect(attr, flags) {
		out.OpenFlags |= fuse.FOPEN_DIRECT_IO
	}
	// A page fault asks for no attributes, so stale pages must be gone before the file can be mapped.
	if c.fs.kernel.awaitDrop(c, id) {
		out.OpenFlags |= fuse.FOPEN_KEEP_CACHE
	}
	c.fs.countMappers(id, flags, 1)
}

func (fs *fileSystem) countMappers(id node, flags uint32, delta int) {
	if flags&syscall.O_ACCMODE == syscall.O_RDWR {
		fs.kernel.with(id, func(n *inode) { n.mappers += delta })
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
	if !namespace.IsRegular(attr.Inode) {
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
	c := fs.begin(interrupt, &in.InHeader, fatalSignals)
	return c.finish(fs.files.get(in.Fh).Flush(c, in.LockOwner))
}

func (fs *fileSystem) Release(_ <-chan struct{}, in *fuse.ReleaseIn) {
	fs.countMappers(node(in.NodeId), in.Flags, -1)
	_ = fs.files.remove(in.Fh).Close() // Flush has reported any loss
}
