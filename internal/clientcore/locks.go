package clientcore

import (
	"context"
	"errors"
	"maps"
	"math"
	"slices"
	"syscall"
	"time"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

// The change stream wakes those who wait for a lock. Where there is none they look again this often.
const lockPollInterval = 250 * time.Millisecond

type lockOwner struct {
	id        uint64
	wholeFile bool
}

// Conflict returns the lock that would keep wanted from being taken, or nil. It ignores wanted's client.
// Only a lock of this client has a process id that means anything here, so the others have none.
func (f *File) Conflict(ctx context.Context, wanted namespace.Lock) (*namespace.Lock, error) {
	attr, err := f.client.GetAttr(ctx, f.Ref())
	if err != nil {
		return nil, err
	}
	wanted.Client = f.client.id
	found := namespace.Conflict(attr.Inode, &wanted)
	if found != nil && found.Client != f.client.id {
		found = new(*found)
		found.Pid = 0
	}
	return found, nil
}

// Lock takes, changes or drops a lock, and fails with EAGAIN if another is in the way.
func (f *File) Lock(ctx context.Context, wanted namespace.Lock) error {
	c, owner := f.client, lockOwner{uint64(wanted.Owner), wanted.WholeFile}
	c.mu.Lock()
	had, mayHold := f.locks[owner]
	for other := range f.open.files {
		_, through := other.locks[owner]
		mayHold = mayHold || through
	}
	unlock := wanted.Kind == metawire.LockKind_NONE
	lost := f.locksLost
	c.mu.Unlock()
	switch {
	case unlock && !mayHold:
		return nil
	case !unlock && lost:
		return syscall.EIO
	case !unlock && owner.wholeFile && mayHold && had != wanted.Kind:
		// As in Linux, converting a flock lock first drops it, or two who convert would deadlock.
		if err := f.unlockOwner(ctx, owner); err != nil {
			return err
		}
	}
	err := f.setLock(ctx, &wanted)
	c.mu.Lock()
	defer c.mu.Unlock()
	if errno, certain := err.(syscall.Errno); !unlock && (!certain || errno == syscall.ETIMEDOUT) { //nolint:errorlint // only a bare errno is a partition's answer
		if f.locks == nil {
			f.locks = map[lockOwner]metawire.LockKind{}
		}
		f.locks[owner] = wanted.Kind
	} else if unlock && err == nil && wanted.First == 0 && wanted.Last == math.MaxInt64 {
		for other := range f.open.files {
			delete(other.locks, owner)
		}
	}
	return err
}

// AwaitLock returns when it may be worth trying the lock again.
func (f *File) AwaitLock(ctx context.Context, wanted namespace.Lock) error {
	for {
		changed := f.client.lockChanged.Next()
		if conflict, err := f.Conflict(ctx, wanted); conflict == nil {
			return err
		}
		select {
		case <-changed:
		case <-time.After(lockPollInterval):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (f *File) setLock(ctx context.Context, lock *namespace.Lock) error {
	defer f.client.lockChanged.Send()
	op := &metawire.Op{SetLock: &metawire.SetLock{Ino: f.ino, Lock: lock}}
	_, err := f.client.updateInode(ctx, f.Ref().Partition, &update{caller: f.caller, op: op})
	return err
}

func (f *File) unlockOwner(ctx context.Context, owner lockOwner) error {
	return f.Lock(ctx, namespace.Lock{Owner: int64(owner.id), WholeFile: owner.wholeFile, Last: math.MaxInt64})
}

// unlockAll goes on in the background if the partition is unreachable: nobody else would drop these locks.
func (f *File) unlockAll() {
	c := f.client
	c.mu.Lock()
	owners := slices.Collect(maps.Keys(f.locks))
	c.mu.Unlock()
	for _, owner := range owners {
		unlock := &namespace.Lock{Owner: int64(owner.id), WholeFile: owner.wholeFile, Last: math.MaxInt64}
		isPassing := func(err error) bool { return errors.Is(err, syscall.EHOSTUNREACH) || errors.Is(err, syscall.ETIMEDOUT) }
		if isPassing(f.setLock(c.life, unlock)) {
			c.mu.Lock()
			c.spawn(func() {
				for again := true; again && sleep(c.life, heartbeatInterval); {
					again = isPassing(f.setLock(c.life, unlock))
				}
			})
			c.mu.Unlock()
		}
	}
}

// loseLocks fails further I/O on the files through which locks were taken in a partition.
func (c *Client) loseLocks(id partition.ID) {
	for _, o := range c.open {
		if o.partition == id {
			o.loseLocks()
		}
	}
}

func (o *openInode) loseLocks() {
	for f := range o.files {
		f.locksLost = f.locksLost || len(f.locks) > 0
	}
}
