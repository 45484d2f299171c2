package client

import (
	"cmp"
	"context"
	"fmt"
	"io/fs"
	"sync"

	"globalfs/internal/clientcore"
	"globalfs/metareplica/namespace"
	"globalfs/partition/cue"
)

// Calls that need no step, such as a path's second lookup, are still kept for a replay.
const maxRecordedCalls = 1 << 20

var (
	// ErrInDoubt means that a transaction was sent and its outcome is not known: it has committed whole, or will, or
	// never will. After any other error from Transact, nothing has changed.
	ErrInDoubt = clientcore.ErrInDoubt
	// ErrTooLarge means that a transaction is over its size limit. Such an error is also a syscall.E2BIG.
	ErrTooLarge = namespace.ErrTooLarge

	errTxDone = fmt.Errorf("the transaction's function has returned: %w", fs.ErrClosed)
)

// Tx is a transaction. Its calls work like those of a Client, see each other's changes, and use the context of Transact.
// It is safe for concurrent use, and neither it nor its files can be used once its function has returned.
type Tx struct {
	client *Client
	clock  *txClock

	mu   sync.Mutex
	cues cue.Set // of the call under way
	core *clientcore.Tx
	done bool
	// Each makes one of the function's calls again, and reports whether it gives what it gave the function.
	calls   []func() bool
	pending pendingWrite
	failure error // of a write that had returned already
}

// Transact runs a function in a transaction. If the function returns nil, all that it has done through tx commits
// atomically and serializably, and is durable. Otherwise nothing does, and Transact returns the function's error.
//
// The function runs again if something that a call has returned to it has changed before the commit, so it should
// have no other effects than those through tx, and should set its results afresh. A run that is repeated may have
// seen a state that never existed. The last run has not, also if it has failed.
// Transact goes on until it succeeds, fails for a reason other than a conflict, or ctx ends.
func (c *Client) Transact(ctx context.Context, run func(tx *Tx) error) error {
	var last *Tx
	var result error
	clock := newTxClock(ctx)
	defer clock.stop()
	return clock.explain(c.core.Transact(clock.ctx, c.caller, func(core *clientcore.Tx) error {
		defer core.UseContext(clock.ctx)
		if core.MayReplay() && last.replay() {
			return result
		}
		core.Restart()
		last = &Tx{client: c, clock: clock, core: core}
		result = last.run(run)
		return result
	}))
}

func (tx *Tx) run(function func(*Tx) error) (err error) {
	defer func() {
		tx.mu.Lock()
		defer tx.mu.Unlock()
		if err == nil {
			err = tx.flush()
		}
		tx.done, tx.pending = true, pendingWrite{}
	}()
	return function(tx)
}

// replay reports false if the function must run again. A failure of the try is for Transact to deal with.
func (tx *Tx) replay() bool {
	for _, again := range tx.calls {
		if !again() {
			return tx.core.Failure() != nil
		}
	}
	return true
}

// lock returns without tx.mu if it fails.
func (tx *Tx) lock() error {
	tx.mu.Lock()
	err := errTxDone
	if !tx.done {
		err = tx.clock.explain(cmp.Or(tx.failure, tx.core.Failure()))
	}
	if err != nil {
		tx.mu.Unlock()
	}
	return err
}

// see makes a call whose result the function gets. Alike tells whether another result would be the same to it.
func see[T any](tx *Tx, call func() (T, error), alike func(seen, now T) bool) (none T, err error) {
	if err := tx.lock(); err != nil {
		return none, err
	}
	defer tx.mu.Unlock()
	if err := tx.flush(); err != nil {
		return none, err
	}
	return record(tx, call, alike)
}

// do is see for a call that only succeeds or fails.
func (tx *Tx) do(call func() error) error {
	_, err := see(tx, withoutResult(call), equal)
	return err
}

func withoutResult(call func() error) func() (struct{}, error) {
	return func() (struct{}, error) { return struct{}{}, call() }
}

func equal[T comparable](a, b T) bool { return a == b }

// record needs tx.mu.
func record[T any](tx *Tx, call func() (T, error), alike func(seen, now T) bool) (seen T, err error) {
	if len(tx.calls) == maxRecordedCalls {
		return seen, tx.core.Fail(ErrTooLarge)
	}
	seen, err = call()
	err = tx.clock.explain(err)
	tx.use(cue.Set{})
	tx.calls = append(tx.calls, func() bool {
		now, failure := call()
		if tx.use(cue.Set{}); err != nil || failure != nil {
			return err != nil && failure != nil && err.Error() == failure.Error()
		}
		return alike(seen, now)
	})
	return seen, err
}
