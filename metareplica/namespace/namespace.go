// Package namespace holds inodes, directories and extents, and the POSIX operations on them.
//
// An operation reads a Store and returns an Effect, so one that fails changes nothing. Replicas and
// mounts run the same operations, over all of a partition or over a cache of it. The package is pure:
// no I/O, clock, goroutine or randomness. Inodes are immutable once they are in a store.
package namespace

import (
	"errors"
	"fmt"
	"strings"
	"syscall"

	"globalfs/internal/wire/metawire"
	"globalfs/partition"
)

// The wire's structs are also the stored ones.
type (
	// Ino is an inode's number. It is unique in the cluster, never reused, and kept when the inode moves.
	Ino = metawire.Ino
	// Inode is the attributes of a file of any type.
	Inode = metawire.Inode
	// Entry is a name in a directory.
	Entry = metawire.Entry
	// Caller is the user on whose behalf an operation runs.
	Caller = metawire.Caller
	// Users are those whom a client may act as. Nil is everybody, root included.
	Users = metawire.Users
)

// Root is the root directory, which is global.
const Root Ino = 1

// Limits of the namespace.
const (
	MaxNameLength   = 255
	MaxTargetLength = 4095
	MaxFileSize     = 1 << 50
	MaxExtents      = 1 << 24 // of one file
	MaxLinks        = 1 << 20
	MaxXattrValue   = 64 << 10
	MaxXattrNames   = 64 << 10  // of one inode, which is as much as Linux can list
	MaxXattrBytes   = 256 << 10 // of one inode, names and values
	MaxLocks        = 4096      // on one inode
)

// Store is what operations read. It may return an error of its own, such as "not here" or "busy",
// which ends the operation and is passed on. The calls it gets are thus all that the operation touches.
type Store interface {
	// Inode returns nil if there is no such inode.
	Inode(Ino) (*Inode, error)
	// Entry returns an entry with inode number 0 if there is no such name.
	Entry(dir Ino, name string) (Entry, error)
	// Covered returns how many bytes from start up to end are not in holes.
	Covered(ino Ino, start, end int64) (int64, error)
	// Reaches reports whether some path leads the users to an inode that an operation names by its number.
	Reaches(users *Users, inode *Inode) bool
}

// ErrCoordinate means that the operation needs more than one partition's consent.
var ErrCoordinate = errors.New("takes a coordinated operation")

// ElsewhereError means that an operand lives in another partition.
type ElsewhereError struct {
	Ino       Ino
	Partition partition.ID
}

func (e *ElsewhereError) Error() string {
	return fmt.Sprintf("inode %d is in partition %d", e.Ino, e.Partition)
}

// Execute runs a client's command in partition here. A POSIX failure is a syscall.Errno.
func Execute(store Store, here partition.ID, client metawire.ClientID, command *metawire.Command) (*Effect, error) {
	x := newExecution(store, here, command)
	if err := x.run(command, client); err != nil {
		return nil, err
	}
	return &x.Effect, nil
}

func (x *execution) run(command *metawire.Command, client metawire.ClientID) error {
	switch op := command.Op; {
	case op.Create != nil:
		return x.create(op.Create)
	case op.WriteExtents != nil:
		return x.write(op.WriteExtents, command.Holding == metawire.Holding_ALL)
	case op.SetAttr != nil:
		return x.setAttr(op.SetAttr)
	case op.Remove != nil:
		return x.remove(op.Remove)
	case op.Rename != nil:
		return x.rename(op.Rename)
	case op.Link != nil:
		return x.link(op.Link)
	case op.Allocate != nil:
		return x.allocate(op.Allocate)
	case op.SetXattr != nil:
		return x.setXattr(op.SetXattr)
	case op.SetLock != nil:
		return x.setLock(op.SetLock, client)
	case op.SetPolicy != nil:
		return x.setPolicy(op.SetPolicy)
	case op.SetStubOwner != nil:
		return x.setStubOwner(op.SetStubOwner)
	}
	return syscall.ENOSYS
}

// Target returns the one inode that an operation works on, or 0 if it works on names.
func Target(op *metawire.Op) Ino {
	switch {
	case op.WriteExtents != nil:
		return op.WriteExtents.Ino
	case op.SetAttr != nil:
		return op.SetAttr.Ino
	case op.Allocate != nil:
		return op.Allocate.Ino
	case op.SetXattr != nil:
		return op.SetXattr.Ino
	case op.SetLock != nil:
		return op.SetLock.Ino
	}
	return 0
}

// CheckName returns the error for a name that no directory can hold.
func CheckName(name string) error {
	switch {
	case len(name) > MaxNameLength:
		return syscall.ENAMETOOLONG
	case name == "" || name == "." || name == ".." || strings.ContainsAny(name, "/\x00"):
		return syscall.EINVAL
	}
	return nil
}
