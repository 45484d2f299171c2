package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"syscall"
	"time"

	"globalfs/internal/clientcore"
	"globalfs/metareplica/namespace"
	"globalfs/partition/cue"
)

var errMaxTime = fmt.Errorf("the time that .MaxTime allows is over: %w", syscall.ETIMEDOUT)

// call is one call of the API, whose cues change as its paths are walked.
type call struct {
	ctx context.Context // carries the cues, and ends when their time is over

	parent context.Context
	cues   cue.Set
	// most is the MaxTime of an earlier path, which also holds for the next.
	most    time.Duration
	limited time.Time // when it first met a limit
	stop    func()
	slicing bool // it opens a file only to paste into it
}

func begin(ctx context.Context) call { return call{ctx: ctx, parent: ctx} }

// use puts the call under the cues from here on.
func (k *call) use(cues cue.Set) {
	if k.most != 0 {
		cues.MaxTime = min(k.most, cmp.Or(cues.MaxTime, k.most))
	}
	if cues == k.cues {
		return
	}
	k.release()
	k.cues, k.ctx = cues, cue.With(k.parent, cues)
	if limit := cues.Limit(); limit > 0 {
		if k.limited.IsZero() {
			k.limited = time.Now()
		}
		k.ctx, k.stop = cancelAt(k.ctx, k.limited.Add(limit))
	}
}

// cancelAt sets no deadline, which the layers below would take for a server's silence.
func cancelAt(parent context.Context, at time.Time) (ctx context.Context, stop func()) {
	ctx, cancel := context.WithCancelCause(parent)
	timer := time.AfterFunc(time.Until(at), func() { cancel(errMaxTime) })
	return ctx, func() {
		timer.Stop()
		cancel(nil)
	}
}

func (k *call) release() {
	if k.stop != nil {
		k.stop()
		k.stop = nil
	}
}

// end returns the call's error.
func (k *call) end(err error) error {
	defer k.release()
	if ranOutOfTime(k.ctx, err) {
		return errMaxTime
	}
	return err
}

func ranOutOfTime(ctx context.Context, err error) bool {
	return errors.Is(err, context.Canceled) && errors.Is(context.Cause(ctx), errMaxTime)
}

// level is a directory on a path. As in a mount, a cue is a level of its own, which ".." leaves.
type level struct {
	dir  clientcore.Ref
	cues cue.Set
}

func (c *Client) isCue(name string) bool { return cue.Is(name) && !c.core.NoCues() }

// hides reports whether an entry has the name of a cue. Only a client without cues can make or reach it.
func (c *Client) hides(entry namespace.Entry) bool { return c.isCue(entry.Name) }
