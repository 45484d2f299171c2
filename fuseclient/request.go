package fuseclient

import (
	"context"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
)

const (
	// The kernel interrupts a request for any signal. One that ends within this time ignores that.
	interruptGrace = time.Second
	signalPoll     = 100 * time.Millisecond
	// A hidden thread's signal may be one that kills it, or a harmless one. So the request gets longer,
	// and all but a look outlast an election.
	hiddenLookGrace = 3 * time.Second
	hiddenGrace     = 6 * time.Second
)

// signals is a set, in which signal n is bit n-1.
type signals uint64

// Which pending signals end a request that has waited for long.
const (
	// Linux turns every signal that kills into a SIGKILL for each thread. Nothing less may fail a read,
	// which could be a page fault, or an update, which a restarted call would make twice.
	fatalSignals signals = 1 << (syscall.SIGKILL - 1)
	// A program that catches these wants its call to end.
	stopSignals = fatalSignals | 1<<(syscall.SIGHUP-1) | 1<<(syscall.SIGINT-1) | 1<<(syscall.SIGQUIT-1) | 1<<(syscall.SIGALRM-1) | 1<<(syscall.SIGTERM-1)
	// anySignal also ends the request at once.
	anySignal = ^signals(0)
)

// request is the context of a FUSE request. It costs nothing until somebody waits on it.
type request struct {
	device    *device
	interrupt <-chan struct{}
	thread    thread
	endedBy   signals
	// These two are set before the context is used.
	values   context.Context // carries the cues
	deadline time.Time       // zero if there is none

	// abandoned means that it was ended by a signal that its caller may survive, and can't be told EINTR.
	abandoned atomic.Bool

	mu     sync.Mutex
	ctx    context.Context
	cancel context.CancelFunc
	timer  *time.Timer
}

func (r *request) watched(start bool) context.Context {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.ctx == nil {
		if !start {
			return r.values
		}
		r.device.passTurn()
		r.ctx, r.cancel = context.WithCancel(r.values)
		if !r.deadline.IsZero() {
			r.timer = time.AfterFunc(time.Until(r.deadline), r.cancel)
		}
		go r.watch(time.Now())
	}
	return r.ctx
}

func (r *request) Done() <-chan struct{}       { return r.watched(true).Done() }
func (r *request) Err() error                  { return r.watched(false).Err() }
func (r *request) Value(key any) any           { return r.watched(false).Value(key) }
func (r *request) Deadline() (time.Time, bool) { return time.Time{}, false }

func (r *request) end() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.cancel != nil {
		r.cancel()
	}
	if r.timer != nil {
		r.timer.Stop()
	}
}

func (r *request) watch(start time.Time) {
	defer r.cancel()
	select {
	case <-r.ctx.Done():
		return
	case <-r.device.ended:
		return
	case <-r.interrupt:
	}
	for delay := interruptGrace - time.Since(start); r.endedBy != anySignal; delay = signalPoll {
		select {
		case <-r.ctx.Done():
			return
		case <-time.After(delay):
		}
		if r.isEndedBySignal(time.Since(start)) {
			return
		}
	}
}

func (r *request) isEndedBySignal(waited time.Duration) bool {
	switch {
	case !r.thread.isHidden():
		return r.thread.pendingSignals()&r.endedBy != 0
	case r.endedBy == stopSignals:
		return waited >= hiddenLookGrace
	}
	r.abandoned.Store(waited >= hiddenGrace)
	return r.abandoned.Load()
}
