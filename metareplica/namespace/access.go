package namespace

import (
	"slices"
	"syscall"
)

// Access is a set of permissions, as in one digit of a mode.
type Access int32

// The permissions.
const (
	MaySearch Access = 1
	MayWrite  Access = 2
	MayRead   Access = 4
)

// AccessToOpen returns the permissions that opening a file with the flags takes.
func AccessToOpen(flags int) (wanted Access) {
	if flags&syscall.O_ACCMODE != syscall.O_WRONLY {
		wanted |= MayRead
	}
	if flags&(syscall.O_ACCMODE|syscall.O_TRUNC) != syscall.O_RDONLY {
		wanted |= MayWrite
	}
	return wanted
}

// CheckAccess returns EACCES unless the inode's mode gives the caller all of the wanted permissions.
func CheckAccess(caller *Caller, inode *Inode, wanted Access) error {
	granted := Access(inode.Mode)
	switch {
	case isRoot(caller):
		return nil
	case caller.UID == inode.UID:
		granted >>= 6
	case inGroup(caller, inode.Gid):
		granted >>= 3
	}
	if granted&wanted != wanted {
		return syscall.EACCES
	}
	return nil
}

func isRoot(caller *Caller) bool { return caller.UID == 0 }

func owns(caller *Caller, inode *Inode) bool { return isRoot(caller) || caller.UID == inode.UID }

func inGroup(caller *Caller, gid int32) bool {
	return caller.Gid == gid || slices.Contains(caller.Groups, gid)
}

func mayKeepSetgid(caller *Caller, gid int32) bool { return isRoot(caller) || inGroup(caller, gid) }

// hasOpened believes that the caller has a descriptor, unless none of its client's users could have got one.
func hasOpened(caller *Caller, file *Inode) bool {
	return caller.Opened && AnyMay(caller.Users, file, MayWrite)
}

// checkDataWrite lets a descriptor keep the access it was opened with, whatever the mode has become.
func checkDataWrite(caller *Caller, file *Inode) error {
	switch {
	case IsDir(file):
		return syscall.EISDIR
	case !IsRegular(file):
		return syscall.EINVAL
	case hasOpened(caller, file):
		return nil
	}
	return CheckAccess(caller, file, MayWrite)
}

// checkUnlink says whether the caller may take child's name out of dir.
func checkUnlink(caller *Caller, dir, child *Inode) error {
	if err := CheckAccess(caller, dir, MayWrite|MaySearch); err != nil {
		return err
	}
	if dir.Mode&syscall.S_ISVTX != 0 && !owns(caller, dir) && !owns(caller, child) {
		return syscall.EPERM
	}
	return nil
}

// setIDBits returns the set-id bits that a change by the caller takes from a file.
func setIDBits(caller *Caller, file *Inode) int32 {
	if file.Mode&syscall.S_IXGRP != 0 || !mayKeepSetgid(caller, file.Gid) {
		return file.Mode & (syscall.S_ISUID | syscall.S_ISGID)
	}
	return file.Mode & syscall.S_ISUID
}
