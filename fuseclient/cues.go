package fuseclient

import (
	"context"
	"errors"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"

	"globalfs/internal/clientcore"
	"globalfs/metareplica/namespace"
	"globalfs/partition/cue"
)

func (fs *fileSystem) isCue(name string) bool { return cue.Is(name) && !fs.core.NoCues() }

// refuseCue guards removing and renaming. The kernel itself refuses to create a name that it has found.
func (fs *fileSystem) refuseCue(name string) error {
	if fs.isCue(name) {
		return cue.NotAName(name)
	}
	return nil
}

// lookUpCue answers that a cue leads to the directory that it is in.
func (c *call) lookUpCue(name string, out *fuse.EntryOut) error {
	cues, err := c.fs.core.AddCue(c.cues(), name)
	if err != nil {
		return err
	}
	k := c.fs.kernel
	k.cuesUsed.Store(true)
	c.useCues(cue.With(context.Background(), cues), name)
	attr, err := c.fs.core.GetAttr(c, c.ref)
	if err != nil {
		return err
	}
	c.fillNode(out, nodeKey{ino: c.ref.Ino, cues: cues, under: c.node, name: name}, attr)
	k.mu.Lock()
	defer k.mu.Unlock()
	if !k.isCrowded() {
		// It never changes. While the kernel has it, a path gets to its cues without the directory's lock.
		out.SetEntryTimeout(attrTimeout)
	}
	return nil
}

// useCuesBetween is useCues for a request that has two paths.
func (c *call) useCuesBetween(from, to target) {
	if from.alias != nil || to.alias != nil {
		c.useCues(cue.With(context.Background(), cue.Between(from.cues(), to.cues())), "")
	}
}

// updated follows every update, also one that has failed: it may take effect all the same.
func (c *call) updated(changes ...clientcore.Change) {
	c.fs.kernel.updatedThrough(c.node, c.fs.device.passTurn, changes...)
}

func (c *call) updatedNames() { c.updated(clientcore.Change{Ino: c.ref.Ino, Names: true}) }

// named comes before a name is removed or renamed. It returns the inode if that may have other nodes with cached attributes.
func (c *call) named(cuesUsed bool, dir clientcore.Ref, name string) (clientcore.Attr, error) {
	if !cuesUsed || !c.fs.core.Follows(dir.Partition) {
		return clientcore.Attr{}, nil
	}
	_, attr, err := c.fs.core.Lookup(c, dir, name)
	if errors.Is(err, syscall.ENOENT) {
		return clientcore.Attr{}, nil
	}
	return attr, err
}

// unlinked follows the update, with what named has returned for a name in the directory.
func (c *call) unlinked(cuesUsed bool, dir target, attr clientcore.Attr) {
	switch {
	case !cuesUsed && c.fs.kernel.cuesUsed.Load():
		c.fs.kernel.Reset() // the first cue came meanwhile, so the inode is not known
	case attr.Inode != nil:
		c.relinked(attr.Ino, dir.alias == nil)
	}
}

// relinked follows a change of an inode's names. If the request had no cues, the kernel has seen to the plain node.
func (c *call) relinked(ino namespace.Ino, plain bool) {
	var through node
	if plain {
		through = node(ino)
	}
	c.fs.kernel.updatedThrough(through, c.fs.device.passTurn, clientcore.Change{Ino: ino})
}
