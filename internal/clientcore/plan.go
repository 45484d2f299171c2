package clientcore

import (
	"cmp"
	"context"
	"errors"
	"syscall"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

// A plan is a move as the client expects it to be. The partitions' votes check it.
// A plan of nil, without an error, means that there is nothing to do.

func encodeRef(ref Ref) *metawire.Ref {
	return &metawire.Ref{Partition: int16(ref.Partition), Ino: ref.Ino}
}

// slot looks up a name. The occupant's inode is nil if there is none.
func (c *Client) slot(ctx context.Context, dirRef Ref, name string) (slot *metawire.Slot, dir, occupant Attr, err error) {
	dir, occupant, err = c.Lookup(ctx, dirRef, name)
	if err != nil && !errors.Is(err, syscall.ENOENT) {
		return nil, dir, occupant, err
	}
	slot = &metawire.Slot{Dir: encodeRef(dir.Ref()), Name: name}
	if err == nil {
		slot.Occupant = encodeRef(occupant.Ref())
	}
	return slot, dir, occupant, nil
}

func (c *Client) planRemove(ctx context.Context, dirRef Ref, name string) (*metawire.Move, error) {
	slot, dir, victim, err := c.slot(ctx, dirRef, name)
	switch {
	case err != nil:
		return nil, err
	case victim.Inode == nil || victim.Partition == dir.Partition:
		return nil, namespace.ErrChanged
	}
	return &metawire.Move{Kind: metawire.MoveKind_REMOVE_DIR, Destination: slot, Directory: true}, nil
}

func (c *Client) planRename(ctx context.Context, r Renaming) (*metawire.Move, error) {
	source, fromDir, child, err := c.slot(ctx, r.FromDir, r.FromName)
	if err != nil {
		return nil, err
	}
	destination, toDir, target, err := c.slot(ctx, r.ToDir, r.ToName)
	switch {
	case err != nil:
		return nil, err
	case child.Inode == nil, target.Inode == nil && r.Exchange:
		return nil, syscall.ENOENT
	case r.Exchange:
		return nil, syscall.EXDEV
	case target.Inode != nil && r.NoReplace:
		return nil, syscall.EEXIST
	case target.Inode != nil && target.Ino == child.Ino:
		return nil, nil
	}
	to := namespace.PolicyOf(toDir.Inode).Place(toDir.Partition, r.ToName, c.home.id)
	if fromDir.Partition == toDir.Partition || c.staysAtSite(child, toDir) {
		to = child.Partition
	}
	return &metawire.Move{Kind: metawire.MoveKind_RENAME, Source: source, Destination: destination, To: int16(to), Directory: namespace.IsDir(child.Inode)}, nil
}

// staysAtSite reports whether an inode is at its site, and can have a name in a directory from there.
func (c *Client) staysAtSite(child, dir Attr) bool {
	cues := namespace.CuesOf(child.Inode)
	return cues.Site != nil && partition.ID(cues.Home) == child.Partition && dir.Partition == partition.Global && namespace.CuesOf(dir.Inode).Group == 0
}

// planPlace plans the move that commits a transfer. The name is where the top was last seen, if that is known.
func (c *Client) planPlace(ctx context.Context, ref Ref, name string, to partition.ID, digest []byte) (*metawire.Move, error) {
	top, err := c.GetAttr(ctx, ref)
	if err != nil {
		return nil, err
	}
	// A hard link in its own partition changes a boundary's parent, but not its stub's.
	named, err := c.globalInode(ctx, top.Ino)
	if named == nil {
		return nil, cmp.Or(err, error(syscall.ENOENT))
	}
	parent := Ref{partition.Global, named.Parent}
	if _, found, err := c.Lookup(ctx, parent, name); err != nil || found.Ino != top.Ino {
		if name, err = c.nameOf(ctx, parent, top.Ino); err != nil {
			return nil, err
		}
	}
	slot := &metawire.Slot{Dir: encodeRef(parent), Name: name, Occupant: encodeRef(ref)}
	return &metawire.Move{Kind: metawire.MoveKind_PLACE, Source: slot, Destination: slot, To: int16(to), Directory: namespace.IsDir(top.Inode), Transfer: digest}, nil
}

func (c *Client) nameOf(ctx context.Context, parent Ref, child namespace.Ino) (string, error) {
	for after := ""; ; {
		page, err := c.List(ctx, parent, after)
		if err != nil {
			return "", err
		}
		for _, entry := range page.Entries {
			if after = entry.Name; entry.Ino == child {
				return entry.Name, nil
			}
		}
		if !page.More {
			return "", namespace.ErrChanged
		}
	}
}
