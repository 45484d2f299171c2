package fuseclient

import (
	"errors"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"

	"globalfs/internal/clientcore"
	"globalfs/metareplica/namespace"
)

func (fs *fileSystem) Lookup(interrupt <-chan struct{}, h *fuse.InHeader, name string, out *fuse.EntryOut) fuse.Status {
	c := fs.begin(interrupt, h, stopSignals)
	if fs.isCue(name) {
		return c.finishInDir(c.lookUpCue(name, out))
	}
	if c.alias != nil {
		c.useCues(c.alias.values, name)
	}
	dir, child, err := fs.core.Lookup(c, c.ref, name)
	if err == nil {
		c.fillEntry(out, name, dir.Cacheable, child)
	} else if errors.Is(err, syscall.ENOENT) && dir.Cacheable {
		// An entry without a node is a missing name that the kernel may remember.
		out.SetEntryTimeout(fs.kernel.showName(c.target, name, c.since, c.thread))
		err = nil
	}
	return c.finishInDir(err)
}

func (c *call) create(h *fuse.InHeader, name string, inode clientcore.NewInode) (attr clientcore.Attr, err error) {
	err = c.as(h, need{decides: inode.Mode&syscall.S_ISGID != 0}, func(caller *namespace.Caller) (err error) {
		attr, err = c.fs.core.Create(c, caller, c.ref, name, inode)
		return err
	})
	return attr, err
}

func (fs *fileSystem) make(interrupt <-chan struct{}, h *fuse.InHeader, name string, inode clientcore.NewInode, out *fuse.EntryOut) fuse.Status {
	c := fs.begin(interrupt, h, fatalSignals)
	attr, err := c.create(h, name, inode)
	if err == nil {
		c.fillEntry(out, name, attr.Cacheable, attr)
	}
	c.updatedNames()
	return c.finishInDir(err)
}

func (fs *fileSystem) Mknod(interrupt <-chan struct{}, in *fuse.MknodIn, name string, out *fuse.EntryOut) fuse.Status {
	return fs.make(interrupt, &in.InHeader, name, clientcore.NewInode{Mode: in.Mode, Device: in.Rdev}, out)
}

func (fs *fileSystem) Mkdir(interrupt <-chan struct{}, in *fuse.MkdirIn, name string, out *fuse.EntryOut) fuse.Status {
	return fs.make(interrupt, &in.InHeader, name, clientcore.NewInode{Mode: syscall.S_IFDIR | in.Mode}, out)
}

func (fs *fileSystem) Symlink(interrupt <-chan struct{}, h *fuse.InHeader, target, name string, out *fuse.EntryOut) fuse.Status {
	return fs.make(interrupt, h, name, clientcore.NewInode{Mode: syscall.S_IFLNK, Target: target}, out)
}

func (fs *fileSystem) Link(interrupt <-chan struct{}, in *fuse.LinkIn, name string, out *fuse.EntryOut) fuse.Status {
	c := fs.begin(interrupt, &in.InHeader, fatalSignals)
	file := fs.kernel.target(in.Oldnodeid)
	c.useCuesBetween(file, c.target)
	return c.finishInDir(c.as(&in.InHeader, need{others: func() []int32 { return c.groupOf(file.ref) }}, func(caller *namespace.Caller) error {
		attr, err := fs.core.Link(c, caller, file.ref, c.ref, name)
		c.relinked(file.ref.Ino, file.alias == nil && c.alias == nil)
		c.updatedNames()
		if err == nil {
			// The kernel takes this reply's attributes even if a notice has overtaken it.
			c.fillEntry(out, name, attr.Cacheable, clientcore.Attr{Inode: attr.Inode, Partition: attr.Partition})
		}
		return err
	}))
}

func (fs *fileSystem) Unlink(interrupt <-chan struct{}, h *fuse.InHeader, name string) fuse.Status {
	return fs.remove(interrupt, h, name, false)
}

func (fs *fileSystem) Rmdir(interrupt <-chan struct{}, h *fuse.InHeader, name string) fuse.Status {
	return fs.remove(interrupt, h, name, true)
}

func (fs *fileSystem) remove(interrupt <-chan struct{}, h *fuse.InHeader, name string, directory bool) fuse.Status {
	c := fs.begin(interrupt, h, fatalSignals)
	if err := fs.refuseCue(name); err != nil {
		return c.finish(err)
	}
	cuesUsed := fs.kernel.cuesUsed.Load()
	removed, err := c.named(cuesUsed, c.ref, name)
	if err == nil {
		err = c.as(h, need{}, func(caller *namespace.Caller) error { return fs.core.Remove(c, caller, c.ref, name, directory) })
		c.unlinked(cuesUsed, c.target, removed)
		c.updatedNames()
	}
	return c.finishInDir(err)
}
