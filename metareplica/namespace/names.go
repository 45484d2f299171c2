package namespace

import (
	"strings"
	"syscall"

	"globalfs/internal/wire/metawire"
	"globalfs/partition"
)

func (x *execution) create(op *metawire.Create) error {
	dir, err := x.vacancy(op.Dir, op.Name)
	if err != nil {
		return err
	}
	if err := x.checkNew(op); err != nil {
		return err
	}
	home, cues, err := PlaceNew(dir, x.here, op)
	if err != nil {
		return syscall.EINVAL // the client has found out why
	}
	inode := x.newInode(op, dir)
	inheritPublic(inode, dir)
	if x.Subject = inode; cues != nil {
		editExtra(inode, func(extra *metawire.Extra) { extra.Cues = cues })
	}
	if home != x.here {
		editExtra(inode, func(extra *metawire.Extra) { extra.Boundary = true })
		x.Halves = append(x.Halves, Half{Partition: home, Ino: inode.Ino, Created: inode})
		inode = stubFor(inode, home)
	}
	x.Inodes = append(x.Inodes, inode)
	return x.addEntry(dir, op.Name, inode)
}

func (x *execution) checkNew(op *metawire.Create) error {
	if op.ExactCues && !isRoot(x.caller) {
		return syscall.EPERM
	}
	switch op.Mode & syscall.S_IFMT {
	case syscall.S_IFREG, syscall.S_IFDIR, syscall.S_IFIFO, syscall.S_IFSOCK:
	case syscall.S_IFCHR, syscall.S_IFBLK:
		if !isRoot(x.caller) {
			return syscall.EPERM
		}
	case syscall.S_IFLNK:
		switch {
		case op.Target == "":
			return syscall.ENOENT
		case len(op.Target) > MaxTargetLength:
			return syscall.ENAMETOOLONG
		case strings.ContainsRune(op.Target, 0):
			return syscall.EINVAL
		}
	default:
		return syscall.EINVAL
	}
	return nil
}

func (x *execution) newInode(op *metawire.Create, dir *Inode) *Inode {
	inode := &Inode{
		Ino: op.Ino, Parent: dir.Ino, Grant: dir.Grant, Nlink: 1,
		Mode: op.Mode & (syscall.S_IFMT | permissionBits), UID: x.caller.UID, Gid: x.caller.Gid,
		Atime: x.now, Mtime: x.now, Ctime: x.now,
	}
	if dir.Mode&syscall.S_ISGID != 0 {
		inode.Gid = dir.Gid
		if IsDir(inode) {
			inode.Mode |= syscall.S_ISGID
		} else if inode.Mode&syscall.S_IXGRP != 0 && !mayKeepSetgid(x.caller, inode.Gid) {
			inode.Mode &^= syscall.S_ISGID
		}
	}
	switch Type(inode) {
	case syscall.S_IFDIR:
		inode.Nlink = 2
	case syscall.S_IFLNK:
		inode.Mode |= 0o777
		inode.Size, inode.Extra = int64(len(op.Target)), &metawire.Extra{Target: op.Target}
	case syscall.S_IFCHR, syscall.S_IFBLK:
		inode.Extra = &metawire.Extra{Device: op.Device}
	}
	return inode
}

func (x *execution) link(op *metawire.Link) error {
	dir, err := x.vacancy(op.Dir, op.Name)
	if err != nil {
		return err
	}
	inode, err := x.operand(op.Ino)
	switch {
	case err != nil:
		return err
	case IsDir(inode):
		return syscall.EPERM
	case inode.Nlink == 0:
		return syscall.ENOENT
	case inode.Nlink >= MaxLinks:
		return syscall.EMLINK
	}
	inode = x.editSubject(inode)
	inode.Nlink++
	noteName(inode, dir.Ino)
	return x.addEntry(dir, op.Name, inode)
}

func (x *execution) remove(op *metawire.Remove) error {
	dir, child, err := x.lookup(op.Dir, op.Name)
	switch {
	case err != nil:
		return err
	case child == nil:
		return syscall.ENOENT
	}
	if err := checkReplace(x.caller, dir, child, op.Directory); err != nil {
		return err
	}
	if err := x.checkEmpty(child); err != nil {
		return err
	}
	x.dropLink(child, dir.Ino)
	return x.removeEntry(dir, op.Name, child)
}

// checkReplace says whether victim's name may be removed by an operation on a directory, or on another file.
func checkReplace(caller *Caller, dir, victim *Inode, directory bool) error {
	switch err := checkUnlink(caller, dir, victim); {
	case err != nil:
		return err
	case directory && !IsDir(victim):
		return syscall.ENOTDIR
	case !directory && IsDir(victim):
		return syscall.EISDIR
	}
	return nil
}

// checkEmpty fails for a directory that is not known here to be empty.
func (x *execution) checkEmpty(victim *Inode) error {
	if !IsDir(victim) {
		return nil
	}
	footprint := partition.Footprint{Directories: []partition.ID{x.here}, MustBeEmpty: []partition.ID{x.partitionOf(victim)}}
	switch {
	case footprint.Mode() == partition.Coordinated:
		return ErrCoordinate
	case victim.Size > 0:
		return syscall.ENOTEMPTY
	}
	return nil
}

// dropLink accounts for a name that an inode has lost in a directory.
func (x *execution) dropLink(inode *Inode, dir Ino) {
	inode = x.edit(inode)
	inode.Ctime = x.now
	if inode.Nlink--; IsDir(inode) {
		inode.Nlink = 0
	}
	forgetName(inode, dir)
	if home, away := Away(inode); away {
		x.Halves = append(x.Halves, Half{Partition: home, Ino: inode.Ino, OldParent: dir})
	}
}

// Half is what an uncoordinated operation does to a boundary's inode, in its local partition:
// it creates it, renames it, or else unlinks it.
type Half struct {
	Partition partition.ID
	Ino       Ino
	Created   *Inode
	OldParent Ino
	NewParent Ino
}

// ExecuteHalf runs a local half, in a store that never refuses.
func ExecuteHalf(store Store, half Half, now int64) (*Effect, error) {
	x := &execution{store: store, here: half.Partition, now: now}
	if half.Created != nil {
		x.edit(half.Created).Grant = 0
		return &x.Effect, nil
	}
	inode, err := x.operand(half.Ino)
	if err != nil {
		return nil, err
	}
	if inode = x.editSubject(inode); half.NewParent != 0 {
		moveName(inode, half.OldParent, half.NewParent)
	} else {
		editExtra(inode, func(extra *metawire.Extra) { extra.Boundary = false })
		x.dropLink(inode, half.OldParent)
	}
	return &x.Effect, nil
}
