package clientcore

import (
	"cmp"
	"context"
	"errors"
	"syscall"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
	"globalfs/partition/cue"
)

// NewInode describes an inode to create.
type NewInode struct {
	Mode   uint32 // with the file type
	Device uint32
	Target string
}

// Create makes a file of any type. Like every update it keeps the caller, which must not change afterwards.
func (c *Client) Create(ctx context.Context, caller *namespace.Caller, dir Ref, name string, inode NewInode) (Attr, error) {
	if len(inode.Target) > namespace.MaxTargetLength {
		return Attr{}, syscall.ENAMETOOLONG
	} else if isEventual(ctx, dir) {
		return c.eventual().create(ctx, caller, dir, name, inode)
	}
	op := &metawire.Create{Dir: dir.Ino, Name: name, Mode: int32(inode.Mode), Device: int64(inode.Device), Target: inode.Target, Home: int16(c.home.id)}
	return c.updateNoted(ctx, dir, &update{caller: caller, op: &metawire.Op{Create: op}})
}

// Remove removes a name: of an empty directory, or else of any other file.
func (c *Client) Remove(ctx context.Context, caller *namespace.Caller, dir Ref, name string, directory bool) error {
	if isEventual(ctx, dir) {
		return c.eventual().remove(ctx, caller, dir, name, directory)
	}
	op := &metawire.Op{Remove: &metawire.Remove{Dir: dir.Ino, Name: name, Directory: directory}}
	return c.simplyOrCoordinated(ctx, caller, func() error {
		_, err := c.updateNoted(ctx, dir, &update{caller: caller, op: op})
		return err
	}, func() (*metawire.Move, error) { return c.planRemove(ctx, dir, name) })
}

// Link gives a file another name, in its own partition.
func (c *Client) Link(ctx context.Context, caller *namespace.Caller, file, dir Ref, name string) (Attr, error) {
	if cue.From(ctx).HalfEventual {
		if err := cmp.Or(c.eventual().bypass(&file), c.eventual().bypassName(ctx, &dir, name)); err != nil {
			return Attr{}, err
		}
	}
	if isEventual(ctx, file, dir) {
		return c.eventual().link(ctx, caller, file, dir, name)
	}
	op := &metawire.Op{Link: &metawire.Link{Ino: file.Ino, Dir: dir.Ino, Name: name}}
	attr, err := c.updateTwo(ctx, &file, &dir, &update{caller: caller, op: op})
	if errors.Is(err, namespace.ErrCoordinate) {
		err = syscall.EXDEV
	}
	return attr, err
}

// Renaming describes a rename.
type Renaming struct {
	FromDir, ToDir      Ref
	FromName, ToName    string
	NoReplace, Exchange bool
}

// Rename is atomic, also between partitions. EXDEV means that the tree can't move as a whole.
func (c *Client) Rename(ctx context.Context, caller *namespace.Caller, r Renaming) error {
	if cue.From(ctx).HalfEventual {
		if err := cmp.Or(c.eventual().bypassName(ctx, &r.FromDir, r.FromName), c.eventual().bypassName(ctx, &r.ToDir, r.ToName)); err != nil {
			return err
		}
	}
	if isEventual(ctx, r.FromDir, r.ToDir) {
		return c.eventual().rename(ctx, caller, r)
	}
	op := &metawire.Op{Rename: &metawire.Rename{
		FromDir: r.FromDir.Ino, FromName: r.FromName, ToDir: r.ToDir.Ino, ToName: r.ToName, NoReplace: r.NoReplace, Exchange: r.Exchange,
	}}
	return c.simplyOrCoordinated(ctx, caller, func() error {
		_, err := c.updateTwo(ctx, &r.FromDir, &r.ToDir, &update{caller: caller, op: op})
		return err
	}, func() (*metawire.Move, error) { return c.planRename(ctx, r) })
}

// updateTwo runs an update of two inodes, and corrects their references if they have moved.
// It returns namespace.ErrCoordinate if they are in different partitions.
func (c *Client) updateTwo(ctx context.Context, a, b *Ref, u *update) (Attr, error) {
	c.mu.Lock()
	a.Partition, b.Partition = c.lastFound(*a), c.lastFound(*b)
	c.mu.Unlock()
	for range maxHops {
		if a.Partition == b.Partition {
			attr, err := c.update(ctx, a.Partition, u)
			if _, moved := errors.AsType[*namespace.ElsewhereError](err); !moved {
				c.noteFar(*a, u.op, attr, err)
				return attr, err
			}
		}
		for _, ref := range []*Ref{a, b} {
			attr, err := c.GetAttr(ctx, *ref)
			if err != nil {
				return Attr{}, err
			}
			*ref = attr.Ref()
		}
		if (partition.Footprint{Directories: []partition.ID{a.Partition, b.Partition}}).Mode() == partition.Coordinated {
			return Attr{}, namespace.ErrCoordinate
		}
	}
	return Attr{}, syscall.ESTALE
}
