package storagenode

import (
	"context"
	"errors"
	"sync"
	"time"
)

// Debts make up for what a put missed. This is for copies that were made and then lost unnoticed.
const comparisonInterval = 6 * time.Hour

// fill works off the comparisons that are due.
func (n *Node) fill(ctx context.Context) {
	for pause := minRetryPause; ctx.Err() == nil; {
		n.compareAllDue(ctx)
		if n.filler.outstanding() == 0 && n.filler.isUnfilled() {
			n.setFilled()
		}
		if !n.filler.idle() {
			select {
			case <-n.filler.wake:
				pause = minRetryPause // the first try may come too soon after a failed dial
			case <-time.After(pause):
				pause = min(2*pause, n.tuning.RetryPause)
			case <-ctx.Done():
			}
			continue
		}
		pause = minRetryPause
		select {
		case <-n.filler.wake:
		case <-time.After(comparisonInterval):
			n.filler.schedule(n.term().neighbours(), false)
		case <-ctx.Done():
		}
	}
}

// compareAllDue asks all nodes at once whether they are up, and then compares with one at a time, or each
// block would be fetched once for each of its holders.
func (n *Node) compareAllDue(ctx context.Context) {
	var work sync.WaitGroup
	defer work.Wait()
	var turn sync.Mutex
	t := n.term()
	for _, m := range t.Members() {
		c := n.filler.dueWith(m)
		if c == nil {
			continue
		}
		work.Go(func() {
			err := m.Ping(ctx)
			if c.excused.Store(err != nil && ctx.Err() == nil && t.Departs(m)); err != nil {
				return
			}
			turn.Lock()
			defer turn.Unlock()
			if err := n.compare(ctx, c); err == nil {
				n.filler.finish(c)
			} else if ctx.Err() == nil && !errors.Is(err, errOtherTerm) && !c.failed.Swap(true) {
				n.log.Warn("cannot fetch missing blocks yet", "from", m.Name, "error", err)
			}
		})
	}
}

func (n *Node) setFilled() {
	if err := n.store.SetFilled(); err != nil {
		n.log.Error("cannot note that the disk is filled", "error", err)
		return
	}
	n.filler.mu.Lock()
	defer n.filler.mu.Unlock()
	n.filler.unfilled = false
}
