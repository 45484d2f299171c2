package fuseclient

import (
	"errors"
	"syscall"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"globalfs/internal/clientcore"
	"globalfs/internal/metareplica/namespace"
)

func (fs *fileSystem) Lookup(interrupt <-chan struct{}, h *fuse.InHeader, name string, out *fuse.EntryOut) fuse.Status {
	c := fs.begin(interrupt, h, stopSignals)
	dir, child, err := fs.core.Lookup(c, c.ref, name)
	if err == nil {
		c.fillEntry(out, name, dir.Cacheable, child)
	} else if errors.Is(err, syscall.ENOENT) && dir.Cacheable {
		// An entry without a node is a missing name that the kernel may remember.
		out.SetEntryTimeout(fs.kernel.showName(c.ref.Ino, name, c.since))
		err = nil
	}
	return c.finishInDir(err)
}

func (c *call) create(h *fuse.InHeader, name string, inode clientcore.NewInode) (attr clientcore.Attr, err error) {
	err = c.fs.as(h, inode.Mode&syscall.S_ISGID != 0, func(caller *namespace.Caller) (err error) {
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
	return c.finishInDir(fs.as(&in.InHeader, false, func(caller *namespace.Caller) error {
		attr, err := fs.core.Link(c, caller, fs.kernel.ref(in.Oldnodeid), c.ref, name)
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
	return c.finishInDir(fs.as(h, false, func(caller *namespace.Caller) error { return fs.core.Remove(c, caller, c.ref, name, directory) }))
}

func (fs *fileSystem) Rename(interrupt <-chan struct{}, in *fuse.RenameIn, fromName, toName string) fuse.Status {
	if in.Flags&^(unix.RENAME_NOREPLACE|unix.RENAME_EXCHANGE) != 0 {
		return fuse.EINVAL
	}
	c := fs.begin(interrupt, &in.InHeader, fatalSignals)
	r := clientcore.Renaming{
		FromDir: c.ref, FromName: fromName, ToDir: fs.kernel.ref(in.Newdir), ToName: toName,
		NoReplace: in.Flags&unix.RENAME_NOREPLACE != 0, Exchange: in.Flags&unix.RENAME_EXCHANGE != 0,
	}
	cachedUntil := fs.kernel.carryName(r.FromDir.Ino, r.ToDir.Ino, toName)
	if r.Exchange {
		fs.kernel.carryName(r.ToDir.Ino, r.FromDir.Ino, fromName)
	}
	err := fs.as(&in.InHeader, false, func(caller *namespace.Caller) error { return fs.core.Rename(c, caller, r) })
	if err == nil && !fs.core.Follows(r.ToDir.Partition) {
		time.Sleep(time.Until(cachedUntil)) // nothing would take the name back there
	}
	return c.finishInDir(err)
}
