package fuseclient

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"strconv"
	"sync"
	"syscall"
	"time"
)

const (
	// The kernel interrupts a request for any signal. One that ends within this time ignores that.
	interruptGrace = time.Second
	signalPoll     = 100 * time.Millisecond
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
	thread    uint32
	endedBy   signals
	// These two are set before the context is used.
	values   context.Context // carries the cues
	deadline time.Time       // zero if there is none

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
		if pendingSignals(r.thread)&r.endedBy != 0 {
			return
		}
	}
}

// threadStatus is what Linux tells of a thread. It is empty if the thread is gone or in another namespace.
type threadStatus []byte

func statusOf(thread uint32) threadStatus {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", thread))
	return status
}

func (s threadStatus) numbers(field string, base int) (numbers []uint64) {
	_, rest, _ := bytes.Cut(s, []byte("\n"+field+":"))
	line, _, _ := bytes.Cut(rest, []byte("\n"))
	for word := range bytes.FieldsSeq(line) {
		if number, err := strconv.ParseUint(string(word), base, 64); err == nil {
			numbers = append(numbers, number)
		}
	}
	return numbers
}

func pendingSignals(thread uint32) (pending signals) {
	status := statusOf(thread)
	for _, set := range append(status.numbers("SigPnd", 16), status.numbers("ShdPnd", 16)...) {
		pending |= signals(set)
	}
	for _, set := range status.numbers("SigBlk", 16) {
		pending &^= signals(set)
	}
	return pending
}
