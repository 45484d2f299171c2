package fuseclient

import (
	"errors"
	"math"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"

	"globalfs/internal/clientcore"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
)

const (
	statfsBlock = 4096
	// Only the replicas' memory limits the inodes. This figure fits the 32 bits of old programs.
	statfsInodes = math.MaxInt32
)

func (fs *fileSystem) GetAttr(interrupt <-chan struct{}, in *fuse.GetAttrIn, out *fuse.AttrOut) fuse.Status {
	endedBy, forRead := stopSignals, in.Flags_&fuse.FUSE_GETATTR_FH != 0
	if forRead {
		endedBy = fatalSignals
	}
	c := fs.begin(interrupt, &in.InHeader, endedBy)
	fs.kernel.beginAsking(c.node)
	defer fs.kernel.endAsking(c.node)
	attr, err := c.attrWithStores(forRead)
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
	q := c.question()
	q.forRead = forRead
	c.fillAttrOut(out, attr, q)
	// The kernel asks before it reads from its pages, so this is what keeps stale ones from being read.
	if !fs.kernel.awaitDrop(c, c.node) {
		err = dropFailure(c)
	}
	return c.finish(err)
}

// attrWithStores first writes back the stores that the caller would miss. Programs that copy a file take its
// count of blocks to mean that it has holes, or no data at all.
func (c *call) attrWithStores(forRead bool) (clientcore.Attr, error) {
	attr, err := c.fs.core.GetAttr(c, c.ref)
	if err != nil || !namespace.IsRegular(attr.Inode) {
		return attr, err
	}
	var unflushed bool
	flushed, err := c.fs.kernel.flush(c, c.ref.Ino, func(id node, n *inode) bool {
		switch {
		case !mayBeDirty(id, n) || id != c.node:
			return mayBeDirty(id, n)
		case forRead || !isSparse(attr):
			return false
		}
		unflushed = !n.mayOvertake(attr)
		return !unflushed
	})
	if err == nil && flushed {
		attr, err = c.fs.core.GetAttr(c, attr.Ref())
	}
	if err == nil && unflushed { // a file without holes is at least read whole
		attr.Inode = new(*attr.Inode)
		attr.Allocated = attr.Size
	}
	return attr, err
}

func (c *call) fillAttrOut(out *fuse.AttrOut, attr clientcore.Attr, q question) {
	fillAttr(&out.Attr, attr.Inode)
	out.SetTimeout(c.fs.kernel.show(c.node, attr, q))
}

func (fs *fileSystem) SetAttr(interrupt <-chan struct{}, in *fuse.SetAttrIn, out *fuse.AttrOut) fuse.Status {
	c := fs.begin(interrupt, &in.InHeader, fatalSignals)
	change := changeOf(in)
	if change.Mtime != nil && change.Size == nil {
		// Mapped pages that were written earlier must not move the time later.
		if err := c.flushStores(); err != nil {
			return c.finish(err)
		}
	}
	return c.finish(c.as(&in.InHeader, needOf(change), func(caller *namespace.Caller) error {
		if in.Valid&fuse.FATTR_FH != 0 && change.Size != nil {
			caller = withDescriptor(caller)
		}
		attr, err := c.setAttr(caller, change)
		if err == nil {
			c.fillAttrOut(out, attr, c.question())
		}
		return err
	}))
}

// The groups decide whether the set-group-ID bit stays. A change of nothing is Linux asking to clear it.
func needOf(change metawire.SetAttr) need {
	setsGid := change.GetMode()&syscall.S_ISGID != 0
	n := need{proven: setsGid, decides: setsGid || change.Gid != nil || change.UID != nil || change.Size != nil || change == metawire.SetAttr{}}
	if change.Gid != nil {
		n.others = func() []int32 { return []int32{*change.Gid} }
	}
	return n
}

func (c *call) setAttr(caller *namespace.Caller, change metawire.SetAttr) (attr clientcore.Attr, err error) {
	if change.Size == nil {
		defer c.updated(clientcore.Change{Ino: c.ref.Ino})
		return c.fs.core.SetAttr(c, caller, c.ref, change)
	}
	// The kernel holds back this node's write-backs meanwhile, and cuts its pages afterwards.
	err = c.edit(edit{ino: c.ref.Ino, through: c.node, wait: dropStartWait}, func() (edited, error) {
		attr, err = c.fs.core.SetAttr(c, caller, c.ref, change)
		return truncation(*change.Size, err)
	})
	return attr, err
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
