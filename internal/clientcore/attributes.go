package clientcore

import (
	"context"
	"syscall"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

// SetAttr changes the attributes that are set in change, whose inode number it ignores.
func (c *Client) SetAttr(ctx context.Context, caller *namespace.Caller, ref Ref, change metawire.SetAttr) (Attr, error) {
	if isEventual(ctx, ref) {
		return c.eventual().setAttr(ctx, caller, ref, change)
	}
	change.Ino = ref.Ino
	attr, err := c.updateNoted(ctx, ref, &update{caller: caller, op: &metawire.Op{SetAttr: &change}})
	if err == nil && change.UID != nil && caller.UID == 0 && namespace.ExtraOf(attr.Inode).Boundary {
		// The global partition decides by its own copy of the owner who may remove the name.
		op := &metawire.Op{SetStubOwner: &metawire.SetStubOwner{Ino: ref.Ino, UID: *change.UID}}
		_, err = c.update(ctx, partition.Global, &update{caller: caller, op: op})
	}
	return attr, err
}

// SetXattr sets or removes an extended attribute. It ignores the inode number in change.
func (c *Client) SetXattr(ctx context.Context, caller *namespace.Caller, ref Ref, change metawire.SetXattr) error {
	if err := namespace.CheckXattrName(change.Name); err != nil {
		return err
	}
	if len(change.GetValue()) > namespace.MaxXattrValue {
		return syscall.E2BIG
	} else if isEventual(ctx, ref) {
		return c.eventual().setXattr(ctx, caller, ref, change)
	}
	change.Ino = ref.Ino
	_, err := c.updateNoted(ctx, ref, &update{caller: caller, op: &metawire.Op{SetXattr: &change}})
	return err
}

// SetPolicy says where a global directory places its new children.
func (c *Client) SetPolicy(ctx context.Context, caller *namespace.Caller, dir Ref, policy partition.Policy) error {
	op := &metawire.SetPolicy{Dir: dir.Ino, Policy: &metawire.Policy{Rule: int8(policy.Rule)}}
	for _, id := range policy.Partitions {
		op.Policy.Partitions = append(op.Policy.Partitions, int16(id))
	}
	_, err := c.updateInode(ctx, dir, &update{caller: caller, op: &metawire.Op{SetPolicy: op}})
	return err
}
