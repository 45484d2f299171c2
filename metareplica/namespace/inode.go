package namespace

import (
	"slices"
	"syscall"

	"globalfs/internal/wire/metawire"
	"globalfs/partition"
)

const permissionBits = 0o7777

var noExtra metawire.Extra

// NewRoot returns the root of an empty file system. Like /tmp, it lets everybody in.
func NewRoot() *Inode {
	return &Inode{Ino: Root, Parent: Root, Mode: syscall.S_IFDIR | syscall.S_ISVTX | 0o777, Nlink: 2}
}

// Type returns the file type bits of an inode's mode.
func Type(inode *Inode) int32 { return inode.Mode & syscall.S_IFMT }

// IsDir reports whether an inode is a directory.
func IsDir(inode *Inode) bool { return Type(inode) == syscall.S_IFDIR }

// IsRegular reports whether an inode is a regular file.
func IsRegular(inode *Inode) bool { return Type(inode) == syscall.S_IFREG }

// Sectors returns what stat calls a file's blocks: its bytes that are not in holes, in units of 512.
func Sectors(inode *Inode) int64 { return (inode.Allocated + 511) / 512 }

// ExtraOf returns an inode's rarer attributes, for reading only.
func ExtraOf(inode *Inode) *metawire.Extra {
	if inode.Extra == nil {
		return &noExtra
	}
	return inode.Extra
}

// Away reports whether an inode is a stub, and if so the partition that it points to.
func Away(inode *Inode) (partition.ID, bool) {
	away := ExtraOf(inode).Away
	if away == nil {
		return 0, false
	}
	return partition.ID(away.Partition), true
}

// PolicyOf returns how a directory places its new children.
func PolicyOf(dir *Inode) partition.Policy { return decodePolicy(ExtraOf(dir).Policy) }

func decodePolicy(stored *metawire.Policy) partition.Policy {
	if stored == nil {
		return partition.Policy{}
	}
	policy := partition.Policy{Rule: partition.Rule(stored.Rule)}
	for _, id := range stored.Partitions {
		policy.Partitions = append(policy.Partitions, partition.ID(id))
	}
	return policy
}

// WithoutRegions returns a directory whose policy names none of the regions, or dir itself if it is one.
func WithoutRegions(dir *Inode, regions []partition.ID) *Inode {
	policy, isGone := ExtraOf(dir).Policy, func(id int16) bool { return slices.Contains(regions, partition.ID(id)) }
	if policy == nil || !slices.ContainsFunc(policy.Partitions, isGone) {
		return dir
	}
	dir = clone(dir)
	editExtra(dir, func(extra *metawire.Extra) {
		extra.Policy = &metawire.Policy{Rule: policy.Rule, Partitions: slices.DeleteFunc(slices.Clone(policy.Partitions), isGone)}
		if len(extra.Policy.Partitions) == 0 {
			extra.Policy = nil
		}
	})
	return dir
}

// Grantable reports whether an inode's kind allows a mount to hold it. Paths to local partitions are
// never held, so that following them needs no other region.
func Grantable(inode *Inode) bool {
	extra := ExtraOf(inode)
	return inode.Ino != Root && extra.Away == nil && !extra.Boundary && extra.BoundariesBelow == 0 && extra.Policy == nil
}

// Weight estimates the bytes that an inode takes, in memory or encoded.
func Weight(inode *Inode) int {
	extra := ExtraOf(inode)
	weight := 128 + len(extra.Target) + 64*len(extra.Locks) + 8*len(extra.NamedIn)
	if extra.Policy != nil {
		weight += 16 * len(extra.Policy.Partitions)
	}
	weight += cuesWeight(extra.Cues)
	for _, xattr := range extra.Xattrs {
		weight += 32 + len(xattr.Name) + len(xattr.Value)
	}
	return weight
}

func clone(inode *Inode) *Inode {
	copied := *inode
	return &copied
}

// editExtra changes the rarer attributes of an inode that is not in a store yet.
func editExtra(inode *Inode, edit func(*metawire.Extra)) {
	extra := *ExtraOf(inode)
	edit(&extra)
	inode.Extra = &extra
	if extra.Target == "" && extra.Device == 0 && len(extra.Xattrs) == 0 && len(extra.Locks) == 0 && len(extra.NamedIn) == 0 &&
		extra.Policy == nil && extra.BoundariesBelow == 0 && !extra.Boundary && extra.Away == nil && extra.Cues == nil {
		inode.Extra = nil
	}
}

// stubFor returns what stands for an inode that lives in partition home. It has all that is needed to
// decide whether the name may be removed.
func stubFor(inode *Inode, home partition.ID) *Inode {
	return &Inode{
		Ino: inode.Ino, Parent: inode.Parent, Mode: Type(inode), UID: inode.UID, Nlink: 1,
		Extra: &metawire.Extra{Away: &metawire.Away{Partition: int16(home)}},
	}
}

// Forwarder returns what is left behind of an inode that has moved to another partition.
func Forwarder(inode *Inode, to partition.ID) *Inode {
	stub := stubFor(inode, to)
	stub.Nlink, stub.Extra.Away.Moved = 0, true
	return stub
}

// boundariesAt counts the boundaries at and below an inode of the global partition.
func boundariesAt(inode *Inode) int64 {
	if _, away := Away(inode); away {
		return 1
	}
	return int64(ExtraOf(inode).BoundariesBelow)
}
