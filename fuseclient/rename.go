package fuseclient

import (
	"cmp"
	"fmt"
	"slices"
	"syscall"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"globalfs/internal/clientcore"
	"globalfs/metareplica/namespace"
)

// Success would make the kernel take the target's node for a removed directory.
var errOntoItself = fmt.Errorf("a directory can't be renamed to itself under other cues: %w", syscall.EINVAL)

func (fs *fileSystem) Rename(interrupt <-chan struct{}, in *fuse.RenameIn, fromName, toName string) fuse.Status {
	if in.Flags&^(unix.RENAME_NOREPLACE|unix.RENAME_EXCHANGE) != 0 {
		return fuse.EINVAL
	}
	c, to := fs.begin(interrupt, &in.InHeader, fatalSignals), fs.kernel.target(in.Newdir)
	if err := cmp.Or(fs.refuseCue(fromName), fs.refuseCue(toName)); err != nil {
		return c.finish(err)
	}
	c.useCuesBetween(c.target, to)
	return c.finishInDir(c.rename(&in.InHeader, to, clientcore.Renaming{
		FromDir: c.ref, FromName: fromName, ToDir: to.ref, ToName: toName,
		NoReplace: in.Flags&unix.RENAME_NOREPLACE != 0, Exchange: in.Flags&unix.RENAME_EXCHANGE != 0,
	}))
}

func (c *call) rename(h *fuse.InHeader, to target, r clientcore.Renaming) error {
	fs, k, from := c.fs, c.fs.kernel, c.target
	if r.FromDir.Ino == r.ToDir.Ino && r.FromName == r.ToName {
		if _, attr, err := fs.core.Lookup(c, r.FromDir, r.FromName); err != nil {
			return err
		} else if namespace.IsDir(attr.Inode) {
			return errOntoItself
		}
	}
	cuesUsed := k.cuesUsed.Load()
	moved, err := c.named(cuesUsed, r.FromDir, r.FromName)
	if err != nil {
		return err
	}
	replaced, err := c.named(cuesUsed, r.ToDir, r.ToName)
	if err != nil {
		return err
	}
	movedUntil, replacedUntil := k.carryName(from.node, to.node, r.ToName), time.Time{}
	if r.Exchange {
		replacedUntil = k.carryName(to.node, from.node, r.FromName)
	}
	groups := func() []int32 {
		return slices.Concat(c.groupOf(r.ToDir), c.groupAt(r.FromDir, r.FromName), c.groupAt(r.ToDir, r.ToName))
	}
	err = c.as(h, need{others: groups}, func(caller *namespace.Caller) error { return fs.core.Rename(c, caller, r) })
	c.unlinked(cuesUsed, from, moved)
	c.unlinked(cuesUsed, to, replaced)
	c.updatedNames()
	if to.node != from.node {
		k.updatedThrough(to.node, fs.device.passTurn, clientcore.Change{Ino: to.ref.Ino, Names: true})
	}
	if err != nil {
		return err
	}
	c.outlast(from, to, moved, movedUntil)
	c.outlast(to, from, replaced, replacedUntil)
	if !fs.core.Follows(r.ToDir.Partition) {
		time.Sleep(time.Until(movedUntil)) // nothing would take the name back there
	}
	return nil
}

// outlast waits out an entry that the kernel carries to a directory with other cues, where it would lead to
// a node with the old ones. No notice can help while the rename has the directories locked. The source then
// counts as contended, so the next rename from it does not wait.
func (c *call) outlast(from, to target, carried clientcore.Attr, cachedUntil time.Time) {
	if from.alias == nil && to.alias == nil || cachedUntil.IsZero() {
		return
	}
	if carried.Inode == nil || from.keyOfChild(carried) != to.keyOfChild(carried) {
		c.fs.kernel.with(from.node, func(n *inode) { n.contendedUntil = time.Now().Add(contendedFor) })
		time.Sleep(time.Until(cachedUntil))
	}
}
