package clientcore

import (
	"context"
	"errors"
	"math"
	"slices"
	"syscall"
	"time"

	"globalfs/internal/base/pace"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

// The change stream wakes those who wait for a lock. Where there is none they look again this often.
const lockPollInterval = 250 * time.Millisecond

// lockState says whether the client has any lock on an inode, as far as its own calls tell.
type lockState int

const (
	unlocked lockState = iota
	perhapsLocked
	locked
)

type lockOwner struct {
	id        uint64
	wholeFile bool
}

func ownerOf(lock namespace.Lock) lockOwner { return lockOwner{uint64(lock.Owner), lock.WholeFile} }

func (o lockOwner) unlockAll() namespace.Lock {
	return namespace.Lock{Owner: int64(o.id), WholeFile: o.wholeFile, Last: math.MaxInt64}
}

// Conflict returns the lock that would keep wanted from being taken, or nil. It ignores wanted's client.
// Only a lock of this client has a process id that means anything here, so the others have none.
func (f *File) Conflict(ctx context.Context, wanted namespace.Lock) (*namespace.Lock, error) {
	if f.proxy != nil {
		return f.client.eventual().conflict(ctx, f, wanted)
	}
	c := f.client
	found, err := f.lastingConflict(ctx, wanted, time.Now().Add(closingPatience))
	if found == nil || found.Client != c.id {
		return found, err
	}
	c.mu.Lock()
	closing := f.closingLockers()
	err = c.awaitClosed(ctx, closing)
	c.mu.Unlock()
	if err != nil || len(closing) == 0 {
		return found, err
	}
	return f.conflict(ctx, wanted)
}

// IsLockedElsewhere reports whether another client has any lock on the file.
func (f *File) IsLockedElsewhere(ctx context.Context) (locked bool, err error) {
	if f.proxy != nil {
		err = f.client.eventual().locking(ctx, f, true, func(ctx context.Context, stored *File) (err error) {
			locked, err = stored.IsLockedElsewhere(ctx)
			return err
		})
		return locked, err
	}
	attr, err := f.client.GetAttr(ctx, f.Ref())
	return err == nil && namespace.HasLockOfOthers(attr.Inode, f.client.id), err
}

func (f *File) conflict(ctx context.Context, wanted namespace.Lock) (*namespace.Lock, error) {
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
	if f.proxy != nil {
		return f.client.eventual().lock(ctx, f, wanted)
	} else if wanted.Kind == metawire.LockKind_NONE {
		return f.unlock(ctx, wanted)
	}
	c, owner := f.client, ownerOf(wanted)
	c.mu.Lock()
	had, holds := f.locks[owner]
	lost, closing := f.locksLost, f.closingLockers()
	err := f.succeed(ctx, owner, closing)
	c.mu.Unlock()
	if lost {
		return syscall.EIO
	}
	if err == nil && owner.wholeFile && holds && had != wanted.Kind {
		// As in Linux, converting a flock lock first drops it, or two who convert would deadlock.
		err = f.unlock(ctx, owner.unlockAll())
	}
	if err != nil {
		return err
	}
	if err = f.take(ctx, wanted); errors.Is(err, syscall.EAGAIN) && len(closing) > 0 {
		c.mu.Lock()
		err = c.awaitClosed(ctx, closing)
		c.mu.Unlock()
		if err == nil {
			err = f.take(ctx, wanted)
		}
	}
	if errors.Is(err, syscall.EAGAIN) {
		return f.takeOnceClosed(ctx, wanted)
	}
	return err
}

func (f *File) take(ctx context.Context, wanted namespace.Lock) error {
	err := f.setLock(ctx, wanted)
	if errno, refused := err.(syscall.Errno); !refused || errno == syscall.ETIMEDOUT { //nolint:errorlint // only a bare errno is a partition's answer
		f.client.mu.Lock()
		defer f.client.mu.Unlock()
		f.noteLock(ownerOf(wanted), wanted.Kind)
	}
	return err
}

// noteLock needs the client's mutex.
func (f *File) noteLock(owner lockOwner, kind metawire.LockKind) {
	if f.locks == nil {
		f.locks = map[lockOwner]metawire.LockKind{}
		f.open.lockers = append(f.open.lockers, f)
	}
	f.locks[owner], f.marks.complete = kind, false
}

// mayHold needs the client's mutex.
func (f *File) mayHold(owner lockOwner) bool {
	_, found := f.locks[owner]
	return found
}

func (f *File) unlock(ctx context.Context, wanted namespace.Lock) error {
	c, owner := f.client, ownerOf(wanted)
	c.mu.Lock()
	mayHold := slices.ContainsFunc(f.open.lockers, func(other *File) bool { return other.mayHold(owner) })
	c.mu.Unlock()
	if !mayHold {
		return nil
	}
	err := f.setLock(ctx, wanted)
	if err == nil && wanted.First == 0 && wanted.Last == math.MaxInt64 {
		c.mu.Lock()
		defer c.mu.Unlock()
		for _, other := range f.open.lockers {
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

func (f *File) setLock(ctx context.Context, lock namespace.Lock) error {
	return f.runLockOp(ctx, &metawire.SetLock{Ino: f.ino, Lock: &lock})
}

func (f *File) runLockOp(ctx context.Context, op *metawire.SetLock) error {
	c, o := f.client, f.open
	defer c.lockChanged.Send()
	c.mu.Lock()
	defer c.mu.Unlock()
	o.locking++
	o.lockCalls++
	ref := Ref{o.partition, f.ino}
	u := &update{caller: f.caller, op: &metawire.Op{SetLock: op}}

	c.mu.Unlock()
	attr, err := c.updateInode(ctx, ref, u)
	c.mu.Lock()

	o.locking--
	switch {
	case u.order <= o.locksAt: // it was never sent, or a later one has returned first
	case err == nil && namespace.HasLockOf(attr.Inode, c.id):
		o.locks, o.locksAt = locked, u.order
	case err == nil:
		o.locks, o.locksAt = unlocked, u.order
	case !errors.Is(err, syscall.EAGAIN):
		o.locks, o.locksAt = perhapsLocked, u.order
	}
	return err
}

// isLocked needs the client's mutex. It is true if writes through the file certainly rely on a lock.
func (f *File) isLocked() bool {
	return len(f.locks) > 0 && f.open.locks == locked && f.open.locking == 0
}

// precedeLocks needs the client's mutex. It registers where trees are going, if it has locks that may go along.
func (p *part) precedeLocks(destinations []int16) {
	c := p.client
	if len(destinations) == 0 || len(c.openInodes(func(o *openInode) bool { return o.partition == p.id && o.locks != unlocked })) == 0 {
		return
	}
	for _, id := range destinations {
		if to, err := c.part(partition.ID(id)); err == nil {
			to.start()
		}
	}
}

// checkLocks follows a move: a partition takes over only the locks of clients that are live in it.
// It looks until it has an answer that no call of its own can have overtaken, or such a call has told.
func (c *Client) checkLocks(o *openInode) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for doubted := o.locksAt; o.locksAt == doubted && o.locks != unlocked && len(o.files) > 0 && c.life.Err() == nil; {
		ref, calls, idle := Ref{o.partition, o.ino}, o.lockCalls, o.locking == 0
		c.mu.Unlock()
		attr, err := c.GetAttr(c.life, ref)
		c.mu.Lock()
		if idle && calls == o.lockCalls && !isOutOfReach(c.life, err) {
			if err != nil || !namespace.HasLockOf(attr.Inode, c.id) {
				o.loseLocks()
			}
			return
		}
		c.mu.Unlock()
		pace.Sleep(c.life, lockPollInterval)
		c.mu.Lock()
	}
}

// loseLocks fails further I/O on the files through which locks were taken.
func (o *openInode) loseLocks() {
	for _, f := range o.lockers {
		f.locksLost = f.locksLost || len(f.locks) > 0 && o.locks != unlocked
	}
}
