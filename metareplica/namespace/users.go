package namespace

import (
	"slices"
	"strings"

	"globalfs/internal/wire/metawire"
)

// A client that may not act as root is confined to its certificate's users. It can claim to be any of them, in
// any of their groups, so what it may learn is whatever one of them could.

// Nobody is the user and the group that stand in for those whom a client may not act as.
const Nobody = 65534

func among(bounds []int64, id int32) bool {
	for pair := range slices.Chunk(bounds, 2) {
		if unsigned := int64(uint32(id)); pair[0] <= unsigned && unsigned <= pair[len(pair)-1] {
			return true
		}
	}
	return id == Nobody
}

// HasUser reports whether a user is one of the users.
func HasUser(users *Users, uid int32) bool { return users == nil || among(users.Uids, uid) }

// Confine returns the caller with only the ids that the users have.
func Confine(users *Users, caller *Caller) *Caller {
	if caller.Users == users {
		return caller
	}
	confined := *caller
	if confined.Users = users; users == nil {
		return &confined
	}
	if !among(users.Uids, caller.UID) {
		confined.UID = Nobody
	}
	if !among(users.Gids, caller.Gid) {
		confined.Gid = Nobody
	}
	confined.Groups = slices.DeleteFunc(slices.Clone(caller.Groups), func(gid int32) bool { return !among(users.Gids, gid) })
	return &confined
}

// AnyMay reports whether one of the users has the permissions, or is the owner, who could give them to itself.
func AnyMay(users *Users, inode *Inode, wanted Access) bool {
	mode := Access(inode.Mode)
	return HasUser(users, inode.UID) || mode&wanted == wanted || mode>>3&wanted == wanted && among(users.Gids, inode.Gid)
}

// SeesContent reports whether the users may learn a file's blocks, or all that is in a directory.
// To run a program, the kernel must read it.
func SeesContent(users *Users, inode *Inode) bool {
	if IsDir(inode) {
		return AnyMay(users, inode, MayRead) && AnyMay(users, inode, MaySearch)
	}
	return !IsRegular(inode) || AnyMay(users, inode, MayRead) || AnyMay(users, inode, MaySearch)
}

// SeesWhole reports whether nothing of an inode is kept from the users.
func SeesWhole(users *Users, inode *Inode) bool {
	return SeesContent(users, inode) && Shown(users, inode) == inode
}

// Shown returns an inode without the extended attributes that the users may not read.
func Shown(users *Users, inode *Inode) *Inode {
	if users == nil {
		return inode
	}
	isHidden := func(xattr *metawire.Xattr) bool {
		return strings.HasPrefix(xattr.Name, "trusted.") || strings.HasPrefix(xattr.Name, "user.") && !AnyMay(users, inode, MayRead)
	}
	if !slices.ContainsFunc(ExtraOf(inode).Xattrs, isHidden) {
		return inode
	}
	inode = clone(inode)
	editExtra(inode, func(extra *metawire.Extra) { extra.Xattrs = slices.DeleteFunc(slices.Clone(extra.Xattrs), isHidden) })
	return inode
}
