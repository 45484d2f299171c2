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
	if wanted.Kind == metawire.LockKind_NONE {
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
	f.locks[owner] = kind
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
	c, o := f.client, f.open
	defer c.lockChanged.Send()
	c.mu.Lock()
	defer c.mu.Unlock()
	o.locking++
	alone, id := o.locking == 1, o.partition
	o.lockCalls++
	call := o.lockCalls

	c.mu.Unlock()
	attr, err := c.updateInode(ctx, id, &update{caller: f.caller, op: &metawire.Op{SetLock: &metawire.SetLock{Ino: f.ino, Lock: &lock}}})
	c.mu.Lock()

	o.locking--
	switch {
	case !alone || call != o.lockCalls:
		o.locks = perhapsLocked // replies come in any order
	case err == nil && namespace.HasLockOf(attr.Inode, c.id):
		o.locks = locked
	case err == nil:
		o.locks = unlocked
	case !errors.Is(err, syscall.EAGAIN):
		o.locks = perhapsLocked
	}
	return err
}

// isLocked needs the client's mutex. It is true if writes through the file certainly rely on a lock.
func (f *File) isLocked() bool {
	return len(f.locks) > 0 && f.open.locks == locked && f.open.locking == 0
}

// checkLocks follows a move: a partition takes over only the locks of clients that are live in it.
func (c *Client) checkLocks(o *openInode, in partition.ID) {
	c.mu.Lock()
	defer c.mu.Unlock()
	calls := o.lockCalls
	c.mu.Unlock()
	attr, err := c.GetAttr(c.life, Ref{in, o.ino})
	c.mu.Lock()
	if calls == o.lockCalls && (err != nil || !namespace.HasLockOf(attr.Inode, c.id)) {
		o.loseLocks()
	}
}

// loseLocks fails further I/O on the files through which locks were taken.
func (o *openInode) loseLocks() {
	for _, f := range o.lockers {
		f.locksLost = f.locksLost || len(f.locks) > 0 && o.locks != unlocked
	}
}

// The kernel flushes a file before each close(2) returns, but tells only afterwards that it was the
// last. A file may be in the middle of closing for this long after a flush.
const closeLag = 100 * time.Millisecond

// closingLockers needs the client's mutex. It returns the other files whose locks a program may
// believe to be gone.
func (f *File) closingLockers() (closing []*File) {
	for _, other := range f.open.lockers {
		if other != f && len(other.locks) > 0 && (other.closing || time.Since(other.flushedAt) < closeLag) {
			closing = append(closing, other)
		}
	}
	return closing
}

// awaitClosed needs the client's mutex, and waits until each file has closed or has turned out to stay open.
func (c *Client) awaitClosed(ctx context.Context, files []*File) error {
	for _, f := range files {
		closed := func() bool { return !f.open.files[f] }
		if lag := closeLag - time.Since(f.flushedAt); lag > 0 {
			_ = c.wait(ctx, &c.lockChanged, lag, closed)
		}
		if err := c.wait(ctx, &c.lockChanged, patience, func() bool { return closed() || !f.closing }); err != nil {
			return err
		}
	}
	return nil
}

// succeed needs the client's mutex, and comes before a lock is taken. The kernel names the owner of an
// OFD lock by an address, which it may give to the next open file before the client knows of the close.
// That close must then come first, or else leave the owner's locks to this file.
func (f *File) succeed(ctx context.Context, owner lockOwner, closing []*File) error {
	for _, other := range closing {
		if other.mayHold(owner) {
			if err := f.client.awaitClosed(ctx, []*File{other}); err != nil {
				return err
			}
		}
	}
	if i := slices.IndexFunc(f.open.lockers, func(other *File) bool { return other.mayHold(owner) }); i >= 0 {
		other := f.open.lockers[i]
		f.noteLock(owner, other.locks[owner])
		if other.closing {
			return f.client.awaitClosed(ctx, []*File{other})
		}
	}
	return nil
}

// releaseLocks goes on in the background if the partition is unreachable: nobody else would drop these locks.
func (f *File) releaseLocks() {
	c := f.client
	c.mu.Lock()
	f.closing = true
	var owners []lockOwner
	if len(f.locks) > 0 {
		owners = slices.Collect(maps.Keys(f.locks))
	}
	c.mu.Unlock()
	for _, owner := range owners {
		if !f.release(owner) {
			c.mu.Lock()
			c.spawn(func() {
				for released := false; !released && sleep(c.life, heartbeatInterval); {
					released = f.release(owner)
				}
			})
			c.mu.Unlock()
		}
	}
}

// release reports false if it must be tried again.
func (f *File) release(owner lockOwner) bool {
	c := f.client
	c.mu.Lock()
	o := c.open[f.ino]
	succeeded := o != nil && slices.ContainsFunc(o.lockers, func(other *File) bool { return !other.closing && other.mayHold(owner) })
	c.mu.Unlock()
	if succeeded {
		return true
	}
	err := f.setLock(c.life, owner.unlockAll())
	return !errors.Is(err, syscall.EHOSTUNREACH) && !errors.Is(err, syscall.ETIMEDOUT)
}
