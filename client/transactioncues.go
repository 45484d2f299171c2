package client

import (
	"context"
	"errors"
	"fmt"
	"time"

	"globalfs/partition/cue"
)

// txClock ends a transaction, with all its runs and its commit, when the shortest MaxTime of its paths is over.
type txClock struct {
	ctx    context.Context
	cancel context.CancelCauseFunc

	started time.Time // when a path first had a limit
	limit   time.Duration
	timer   *time.Timer
}

func newTxClock(ctx context.Context) *txClock {
	clock := &txClock{}
	clock.ctx, clock.cancel = context.WithCancelCause(ctx)
	return clock
}

func (c *txClock) limitTo(limit time.Duration) {
	switch {
	case limit == 0:
	case c.timer == nil:
		c.started, c.limit, c.timer = time.Now(), limit, time.AfterFunc(limit, func() { c.cancel(errMaxTime) })
	case limit < c.limit:
		c.limit = limit
		c.timer.Reset(time.Until(c.started.Add(limit)))
	}
}

func (c *txClock) stop() {
	if c.timer != nil {
		c.timer.Stop()
	}
	c.cancel(nil)
}

// explain returns the error of the transaction, or of one of its calls.
func (c *txClock) explain(err error) error {
	switch {
	case errors.Is(err, ErrInDoubt) && errors.Is(context.Cause(c.ctx), errMaxTime):
		return fmt.Errorf("%w: %w", ErrInDoubt, errMaxTime)
	case ranOutOfTime(c.ctx, err):
		return errMaxTime
	}
	return err
}

// use needs tx.mu, and puts the rest of the current call under the cues.
func (tx *Tx) use(cues cue.Set) {
	if cues != tx.cues {
		tx.cues = cues
		tx.clock.limitTo(cues.MaxTime)
		tx.core.UseContext(cue.With(tx.clock.ctx, cues))
	}
}

func (tx *Tx) addCue(cues cue.Set, name string) (cue.Set, error) {
	cues, err := tx.client.core.AddCue(cues, name)
	if err == nil && cues.Eventual {
		err = &cue.Error{Cue: name, Reason: "a transaction is serializable, and can't do without its partitions"}
	}
	return cues, err
}
