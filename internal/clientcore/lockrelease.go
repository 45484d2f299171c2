package clientcore

import (
	"context"
	"errors"
	"maps"
	"slices"
	"syscall"
	"time"

	"globalfs/internal/base/pace"
)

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
				for released := false; !released && pace.Sleep(c.life, heartbeatInterval); {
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
