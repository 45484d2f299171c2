package state

import (
	"cmp"
	"slices"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
)

// Reaches reports whether a client that is confined to some users may know of an inode. Inode numbers are easy
// to guess, so there must be a path to it that they can search. What the client holds stays in its reach,
// or closing a directory above would lose what it has written back.
func (p *Partition) Reaches(client metawire.ClientID, users *namespace.Users, inode *namespace.Inode) bool {
	if users == nil || inode.Ino == namespace.Root {
		return true
	}
	if grant := p.Holder(inode); grant != nil && grant.Holder == client {
		return true
	}
	// An orphan's directory may be gone, and a forwarder has none.
	if inode.Nlink == 0 && (isStub(inode) || namespace.HasUser(users, inode.UID)) {
		return true
	}
	return slices.ContainsFunc(namespace.Parents(inode), func(dir ino) bool { return p.isOpenTo(users, dir) })
}

// isOpenTo reports whether the users can search a directory and all above it.
func (p *Partition) isOpenTo(users *namespace.Users, number ino) bool {
	for {
		dir := p.Inode(number)
		if dir == nil || isStub(dir) {
			dir = p.machine.Global.Inode(number)
		}
		if dir == nil || isStub(dir) || !namespace.AnyMay(users, dir, namespace.MaySearch) {
			return false
		}
		if number == namespace.Root {
			return true
		}
		number = dir.Parent
	}
}

// ShowsDeparture reports whether the users may see a transfer's latest parcel, which they must to carry it.
func (p *Partition) ShowsDeparture(users *namespace.Users, d *metawire.Departure) bool {
	if users == nil {
		return true
	}
	if top := p.Inode(d.Transfer.Top); top == nil || !p.Reaches(0, users, top) {
		return false
	}
	return d.Parcel == nil || !slices.ContainsFunc(d.Parcel.Patches, func(patch *metawire.Patch) bool {
		now := p.Inode(patch.Ino)
		packed := cmp.Or(patch.Inode, now)
		if packed == nil || !namespace.SeesWhole(users, packed) {
			return true
		}
		// What has been deleted since has no path.
		return !namespace.HasUser(users, packed.UID) && now == nil || now != nil && !p.Reaches(0, users, now)
	})
}
