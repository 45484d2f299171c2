package clientcore

import (
	"context"
	"errors"
	"math/rand/v2"
	"syscall"
	"time"

	"globalfs/internal/base/pace"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

const (
	// After a conflict a transaction waits for a random time. Its bound doubles up to so many times what the try took.
	maxTurnsBehind   = 16
	maxConflictDelay = 4 * time.Second
	// A transaction ends with the errno that a partition has answered so often in a row where the client expected none.
	maxSurprises = 16
)

var (
	// ErrInDoubt means that a transaction was sent, and that its outcome is not known. It is whole or absent.
	ErrInDoubt = errors.New("the transaction may or may not have committed")

	errConflict = errors.New("what the transaction has read has changed")
)

// Tx is one try of a transaction. It is not safe for concurrent use.
//
// Its calls check permissions. A POSIX failure is a result like any other, which must still hold at the commit.
// Any other failure ends the try: every later call returns it too. Calls use the context of Transact.
type Tx struct {
	ctx    context.Context
	client *Client
	caller *namespace.Caller
	blocks *txBlocks // shared by all tries

	time        int64
	showedTime  bool // its own changes' time has been seen, so the commit must keep it
	mayReplay   bool
	failure     error
	onward      string // what follows the name that is being looked up
	views       map[partition.ID]*txView
	steps       []*metawire.Step
	weight      int
	made        namespace.Ino // how many numbers it has used
	pasted      map[partition.ID][]Slice
	checkedName map[namespace.Ino]map[string]lookedUp // by checks that still stand
}

// Transact runs a function and commits what it has done, or nothing if it fails. It runs the function again for
// as long as ctx lasts, if what that has read has changed. That includes a run which has failed.
func (c *Client) Transact(ctx context.Context, caller *namespace.Caller, run func(*Tx) error) error {
	tx := &Tx{ctx: ctx, client: c, caller: c.Confine(caller), blocks: newTxBlocks(c)}
	defer tx.blocks.forget()
	for turns, surprises := 1, 0; ctx.Err() == nil; turns = min(2*turns, maxTurnsBehind) {
		start := time.Now()
		tx.begin()
		err := tx.finish(run(tx))
		if !errors.Is(err, errConflict) {
			return err
		}
		if errno, surprised := errors.AsType[syscall.Errno](err); !surprised {
			surprises = 0
		} else if surprises++; surprises == maxSurprises {
			return errno
		}
		pace.Sleep(ctx, rand.N(min(time.Duration(turns)*time.Since(start), maxConflictDelay)+1))
	}
	return ctx.Err()
}

func (tx *Tx) begin() {
	if !tx.showedTime || !tx.mayReplay {
		tx.time = time.Now().UnixNano()
	}
	tx.showedTime, tx.failure, tx.steps, tx.weight, tx.made = false, nil, nil, 0, 0
	tx.views, tx.pasted, tx.checkedName = map[partition.ID]*txView{}, map[partition.ID][]Slice{}, map[namespace.Ino]map[string]lookedUp{}
}

// MayReplay reports whether the calls of the try before this one all had a result, and its slices are still good.
func (tx *Tx) MayReplay() bool { return tx.mayReplay }

// Restart forgets all the calls of this try.
func (tx *Tx) Restart() {
	tx.mayReplay = false
	tx.begin()
}

// Failure returns what has ended the try, or nil.
func (tx *Tx) Failure() error { return tx.failure }

// Fail ends the try, unless err is nil. It returns what has ended it.
func (tx *Tx) Fail(err error) error {
	if tx.failure == nil {
		tx.failure = err
	}
	return tx.failure
}

// finish takes the function's result, and returns the transaction's or errConflict.
func (tx *Tx) finish(result error) error {
	tx.mayReplay = tx.failure == nil
	if result == nil && tx.failure == nil {
		if result = tx.commit(false); !errors.Is(result, ErrCollected) {
			return result
		}
		tx.failure = result
	}
	switch {
	case tx.failure == nil:
	case errors.Is(tx.failure, ErrCollected) && tx.blocks.forgetExpired():
		tx.mayReplay = false
		return errConflict
	case !errors.Is(result, tx.failure):
		result = tx.failure
	}
	if tx.failure != nil && !errors.Is(tx.failure, ErrCollected) {
		return result
	}
	// The error may come from reads that never held together.
	if err := tx.commit(true); err != nil {
		return err
	}
	return result
}

// step runs an act where an inode is, and records how it has turned out.
func (tx *Tx) step(at Ref, act *metawire.Act) (namespace.Outcome, partition.ID, error) {
	at, err := tx.locate(at)
	if err != nil {
		return namespace.Outcome{}, 0, err
	}
	outcome, err := tx.stepIn(at.Partition, act)
	return outcome, at.Partition, err
}

func (tx *Tx) stepIn(id partition.ID, act *metawire.Act) (namespace.Outcome, error) {
	outcome, err := tx.view(id).draft.Run(&metawire.Command{Caller: tx.caller, Time: tx.time}, act)
	if _, moved := errors.AsType[*namespace.ElsewhereError](err); moved {
		err = errConflict
	}
	if err == nil && act.Check != nil && outcome.Errno == 0 {
		outcome.Note(act.Check)
	}
	if tx.weight += namespace.StepWeight(act); tx.weight > namespace.MaxWeight {
		err = namespace.ErrTooLarge
	}
	if err != nil {
		return outcome, tx.Fail(err)
	}
	tx.steps = append(tx.steps, &metawire.Step{Partition: int16(id), Act: act, Errno: int32(outcome.Errno)})
	for _, half := range outcome.Halves {
		view := tx.view(half.Partition)
		view.halves = append(view.halves, half)
	}
	if outcome.Errno != 0 {
		err = outcome.Errno
	}
	return outcome, err
}

// locate follows stubs. No step records that, as one in the wrong partition does not commit.
func (tx *Tx) locate(ref Ref) (Ref, error) {
	if tx.Fail(tx.ctx.Err()) != nil {
		return ref, tx.failure
	}
	for range maxHops {
		inode, err := tx.view(ref.Partition).load(ref.Ino)
		if err != nil {
			return ref, tx.Fail(err)
		}
		home, away := namespace.Away(inode)
		if !away {
			return ref, nil
		}
		ref.Partition = home
	}
	return ref, tx.Fail(errConflict)
}

// together fails with EXDEV for inodes of different partitions.
func (tx *Tx) together(a, b Ref) (err error) {
	if a, err = tx.locate(a); err == nil {
		b, err = tx.locate(b)
	}
	if err == nil && a.Partition != b.Partition {
		return syscall.EXDEV
	}
	return err
}
