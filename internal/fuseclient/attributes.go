package fuseclient

import (
	"errors"
	"math"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"

	"globalfs/internal/clientcore"
	"globalfs/internal/metareplica/namespace"
	"globalfs/internal/wire/metawire"
)

const (
	statfsBlock = 4096
	// Only the replicas' memory limits the inodes. This figure fits the 32 bits of old programs.
	statfsInodes = math.MaxInt32
)

func (fs *fileSystem) GetAttr(interrupt <-chan struct{}, in *fuse.GetAttrIn, out *fuse.AttrOut) fuse.Status {
	endedBy := stopSignals
	if in.Flags_&fuse.FUSE_GETATTR_FH != 0 {
		endedBy = fatalSignals // it is part of a read
	}
	c := fs.begin(interrupt, &in.InHeader, endedBy)
	attr, err := fs.core.GetAttr(c, c.ref)
	if errors.Is(err, syscall.ESTALE) {
		fs.kernel.with(c.node, func(n *inode) {
			if n.last != nil {
				fillAttr(&out.Attr, n.last)
				out.Nlink, err = 0, nil
			}
		})
		return c.finish(err)
	}
	if err != nil {
		return c.finish(err)
	}
	c.fillAttrOut(out, attr)
	// The kernel asks before it reads from its pages, so this is what keeps stale ones from being read.
	if !fs.kernel.awaitDrop(c, c.node) {
		err = syscall.ETIMEDOUT
	}
	return c.finish(err)
}

func (c *call) fillAttrOut(out *fuse.AttrOut, attr clientcore.Attr) {
	fillAttr(&out.Attr, attr.Inode)
	out.SetTimeout(c.fs.kernel.show(c.node, attr, c.since))
}

func (fs *fileSystem) SetAttr(interrupt <-chan struct{}, in *fuse.SetAttrIn, out *fuse.AttrOut) fuse.Status {
	c := fs.begin(interrupt, &in.InHeader, fatalSignals)
	change := changeOf(in)
	if change.Mtime != nil && change.Size == nil {
		// Mapped pages that were written earlier must not move the time later.
		fs.kernel.flushPages(c, c.ref.Ino, mayBeDirty)
	}
	// The groups decide whether the set-group-ID bit stays. A change of nothing is Linux asking to clear it.
	needsGroups := change.Gid != nil || change.UID != nil || change.GetMode()&syscall.S_ISGID != 0 ||
		change.Size != nil || change == metawire.SetAttr{}
	return c.finish(fs.as(&in.InHeader, needsGroups, func(caller *namespace.Caller) error {
		if in.Valid&fuse.FATTR_FH != 0 && change.Size != nil {
			caller = withDescriptor(caller)
		}
		attr, err := fs.core.SetAttr(c, caller, c.ref, change)
		if err == nil {
			c.fillAttrOut(out, attr)
		}
		c.updated(clientcore.Change{Ino: c.ref.Ino, Data: change.Size != nil})
		return err
	}))
}

func changeOf(in *fuse.SetAttrIn) (change metawire.SetAttr) {
	has := func(bit uint32) bool { return in.Valid&bit != 0 }
	if has(fuse.FATTR_MODE) {
		change.Mode = new(int32(in.Mode))
	}
	if has(fuse.FATTR_UID) {
		change.UID = new(int32(in.Uid))
	}
	if has(fuse.FATTR_GID) {
		change.Gid = new(int32(in.Gid))
	}
	if has(fuse.FATTR_SIZE) {
		change.Size = new(int64(in.Size))
	}
	if change.AtimeNow = has(fuse.FATTR_ATIME_NOW); has(fuse.FATTR_ATIME) && !change.AtimeNow {
		change.Atime = joinTime(in.Atime, in.Atimensec)
	}
	if change.MtimeNow = has(fuse.FATTR_MTIME_NOW); has(fuse.FATTR_MTIME) && !change.MtimeNow {
		change.Mtime = joinTime(in.Mtime, in.Mtimensec)
	}
	return change
}

func (fs *fileSystem) Readlink(interrupt <-chan struct{}, h *fuse.InHeader) ([]byte, fuse.Status) {
	c := fs.begin(interrupt, h, stopSignals)
	attr, err := fs.core.GetAttr(c, c.ref)
	if err != nil {
		return nil, c.finish(err)
	}
	return []byte(namespace.ExtraOf(attr.Inode).Target), c.finish(nil)
}

func (fs *fileSystem) StatFs(interrupt <-chan struct{}, h *fuse.InHeader, out *fuse.StatfsOut) fuse.Status {
	c := fs.begin(interrupt, h, stopSignals)
	usage, err := fs.core.Usage(c, c.ref.Partition)
	*out = fuse.StatfsOut{
		Bsize: statfsBlock, Frsize: statfsBlock, NameLen: namespace.MaxNameLength,
		Blocks: usage.TotalBytes / statfsBlock, Bfree: usage.FreeBytes / statfsBlock, Bavail: usage.FreeBytes / statfsBlock,
		Files: statfsInodes, Ffree: statfsInodes - min(usage.Inodes, statfsInodes),
	}
	return c.finish(err)
}
