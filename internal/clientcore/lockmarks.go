package clientcore

import (
	"context"
	"maps"
	"slices"
	"sync"
	"syscall"
	"time"

	"globalfs/internal/base/pace"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
)

// The last close of a file ends its flock and OFD locks, but the kernel tells of it only after close(2) has
// returned. So every close marks those locks as closing, and other clients wait to see whether they go.
const (
	// A mark is taken back when the file has stayed open for this long after a close.
	markLife = 500 * time.Millisecond
	// Neither a close nor another client waits longer than this for the sake of a mark.
	closingPatience = 2 * time.Second
	closingPoll     = 20 * time.Millisecond
)

// closingMarks are those on the locks that were taken through one file.
type closingMarks struct {
	turn sync.Mutex // orders marking and taking back

	// The client's mutex guards these.
	complete bool      // all the locks are marked
	until    time.Time // zero if none is
}

func (f *File) announceClose(ctx context.Context) {
	c := f.client
	c.mu.Lock()
	needless := len(f.locks) == 0 || f.locksLost || c.cluster.Now().Format < 2
	c.mu.Unlock()
	if needless {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, closingPatience)
	defer cancel()
	f.marks.turn.Lock()
	defer f.marks.turn.Unlock()

	c.mu.Lock()
	needed := !f.marks.complete
	f.marks.complete = true
	c.mu.Unlock()
	failed := needed && f.mark(ctx, true) != nil

	c.mu.Lock()
	defer c.mu.Unlock()
	f.marks.complete = f.marks.complete && !failed
	if f.marks.until.IsZero() {
		c.spawn(f.outliveMarks)
	}
	f.marks.until = time.Now().Add(markLife)
}

// outliveMarks ends when the marks have been taken back, or the file has closed.
func (f *File) outliveMarks() {
	for delay := markLife; delay > 0 && pace.Sleep(f.client.life, delay); {
		delay = f.takeBackMarks()
	}
}

// takeBackMarks returns after how long it must be tried again, if at all.
func (f *File) takeBackMarks() time.Duration {
	c := f.client
	f.marks.turn.Lock()
	defer f.marks.turn.Unlock()
	c.mu.Lock()
	closed, left := f.closing, time.Until(f.marks.until)
	c.mu.Unlock()
	if closed {
		return 0
	} else if left > 0 {
		return left
	}
	ctx, cancel := context.WithTimeout(c.life, closingPatience)
	defer cancel()
	err := f.mark(ctx, false)

	c.mu.Lock()
	defer c.mu.Unlock()
	f.marks.complete = false
	if err != nil && !f.locksLost {
		return heartbeatInterval
	}
	f.marks.until = time.Time{}
	return 0
}

func (f *File) mark(ctx context.Context, closing bool) error {
	c := f.client
	c.mu.Lock()
	owners := slices.Collect(maps.Keys(f.locks))
	c.mu.Unlock()
	for _, owner := range owners {
		mark := owner.unlockAll()
		mark.Closing = closing
		if err := f.runLockOp(ctx, &metawire.SetLock{Ino: f.ino, Lock: &mark, Mark: true}); err != nil {
			return err
		}
	}
	return nil
}

// lastingConflict waits, up to a deadline, while the lock in the way is another client's and closing.
func (f *File) lastingConflict(ctx context.Context, wanted namespace.Lock, deadline time.Time) (*namespace.Lock, error) {
	for {
		found, err := f.conflict(ctx, wanted)
		if found == nil || !found.Closing || found.Client == f.client.id || time.Now().After(deadline) {
			return found, err
		}
		if !pace.Sleep(ctx, closingPoll) {
			return nil, ctx.Err()
		}
	}
}

// takeOnceClosed follows a refusal. If the lock that caused it has gone, whichever is in the way now is a newer one.
func (f *File) takeOnceClosed(ctx context.Context, wanted namespace.Lock) error {
	if f.client.cluster.Now().Format < 2 {
		return syscall.EAGAIN
	}
	found, err := f.lastingConflict(ctx, wanted, time.Now().Add(closingPatience))
	if found != nil || err != nil {
		return syscall.EAGAIN
	}
	return f.take(ctx, wanted)
}
