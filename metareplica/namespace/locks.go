package namespace

import (
	"slices"
	"syscall"

	"globalfs/internal/wire/metawire"
)

// Lock is a flock or fcntl lock on a range of bytes.
type Lock = metawire.Lock

// Conflict returns the first lock on an inode that keeps wanted from being taken, or nil.
func Conflict(inode *Inode, wanted *Lock) *Lock {
	if wanted.Kind == metawire.LockKind_NONE {
		return nil
	}
	var first *Lock
	for _, held := range ExtraOf(inode).Locks {
		if held.WholeFile == wanted.WholeFile && !sameOwner(held, wanted) && overlap(held, wanted) &&
			(held.Kind == metawire.LockKind_EXCLUSIVE || wanted.Kind == metawire.LockKind_EXCLUSIVE) &&
			(first == nil || held.First < first.First) {
			first = held
		}
	}
	return first
}

// HasLockOf reports whether the client has any lock on an inode.
func HasLockOf(inode *Inode, client metawire.ClientID) bool {
	return slices.ContainsFunc(ExtraOf(inode).Locks, func(lock *Lock) bool { return lock.Client == client })
}

// HasLockOfOthers reports whether any other client has a lock on an inode.
func HasLockOfOthers(inode *Inode, client metawire.ClientID) bool {
	return slices.ContainsFunc(ExtraOf(inode).Locks, func(lock *Lock) bool { return lock.Client != client })
}

// WithoutLocksOf returns a copy of an inode on which the client has no locks.
func WithoutLocksOf(inode *Inode, client metawire.ClientID) *Inode {
	inode = clone(inode)
	editExtra(inode, func(extra *metawire.Extra) {
		extra.Locks = slices.DeleteFunc(slices.Clone(extra.Locks), func(lock *Lock) bool { return lock.Client == client })
	})
	return inode
}

func sameOwner(a, b *Lock) bool {
	return a.Client == b.Client && a.Owner == b.Owner && a.WholeFile == b.WholeFile
}

func overlap(a, b *Lock) bool { return a.First <= b.Last && b.First <= a.Last }

func adjoin(a, b *Lock) bool { return a.First-1 <= b.Last && b.First-1 <= a.Last }

func (x *execution) setLock(op *metawire.SetLock, client metawire.ClientID) error {
	inode, err := x.operand(op.Ino)
	wanted := *op.Lock
	wanted.Client = client
	switch {
	case err != nil:
		return err
	case op.Mark:
		x.setLocks(inode, markLocks(ExtraOf(inode).Locks, &wanted))
		return nil
	case wanted.First < 0 || wanted.Last < wanted.First || wanted.Kind < metawire.LockKind_NONE || wanted.Kind > metawire.LockKind_EXCLUSIVE:
		return syscall.EINVAL
	case wanted.Kind != metawire.LockKind_NONE && !AnyMay(x.caller.Users, inode, MayRead) && !AnyMay(x.caller.Users, inode, MayWrite):
		return syscall.EACCES
	case Conflict(inode, &wanted) != nil:
		return syscall.EAGAIN
	}
	locks := overlayLock(ExtraOf(inode).Locks, &wanted)
	if len(locks) > MaxLocks {
		return syscall.ENOLCK
	}
	x.setLocks(inode, locks)
	return nil
}

func (x *execution) setLocks(inode *Inode, locks []*Lock) {
	x.Subject = x.edit(inode)
	editExtra(x.Subject, func(extra *metawire.Extra) { extra.Locks = locks })
}

// markLocks makes the locks of the mark's owner as closing as it is.
func markLocks(locks []*Lock, mark *Lock) []*Lock {
	locks = slices.Clone(locks)
	for i, held := range locks {
		if sameOwner(held, mark) {
			locks[i] = new(*held)
			locks[i].Closing = mark.Closing
		}
	}
	return locks
}

// overlayLock splits the owner's locks of another kind around wanted, and merges those of its kind into it.
func overlayLock(locks []*Lock, wanted *Lock) []*Lock {
	merged := *wanted
	var result []*Lock
	for _, held := range locks {
		switch {
		case sameOwner(held, wanted) && held.Kind == wanted.Kind && adjoin(held, wanted):
			merged.First, merged.Last = min(merged.First, held.First), max(merged.Last, held.Last)
		case sameOwner(held, wanted) && overlap(held, wanted):
			if before := *held; held.First < wanted.First {
				before.Last = wanted.First - 1
				result = append(result, &before)
			}
			if after := *held; held.Last > wanted.Last {
				after.First = wanted.Last + 1
				result = append(result, &after)
			}
		default:
			result = append(result, held)
		}
	}
	if wanted.Kind != metawire.LockKind_NONE {
		result = append(result, &merged)
	}
	return result
}
