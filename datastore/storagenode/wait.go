package storagenode

import (
	"context"
	"sync"
	"time"
)

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// await reports false if ctx ends first.
func await[T any](ctx context.Context, c <-chan T) bool {
	select {
	case <-c:
		return true
	case <-ctx.Done():
		return false
	}
}

// awaitWithin waits for a signal, but no longer than limit. It reports false if ctx ends first.
func awaitWithin(ctx context.Context, c <-chan struct{}, limit time.Duration) bool {
	select {
	case <-c:
	case <-time.After(limit):
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}

// A pacer saves up no more than this, and sleeps for no less, which keeps wake-ups few.
const paceSlack = 100 * time.Millisecond

// pacer limits the rate of background work. Its zero value is ready, and safe for concurrent use.
type pacer struct {
	mu   sync.Mutex
	paid time.Time // when the work so far would have ended at its rate
}

// spend accounts for some bytes of work, and waits while that is ahead of rate bytes a second.
func (p *pacer) spend(ctx context.Context, bytes int, rate uint64) error {
	p.mu.Lock()
	if earliest := time.Now().Add(-paceSlack); p.paid.Before(earliest) {
		p.paid = earliest
	}
	p.paid = p.paid.Add(time.Duration(float64(bytes) / float64(rate) * float64(time.Second)))
	ahead := time.Until(p.paid)
	p.mu.Unlock()
	if ahead > paceSlack {
		await(ctx, time.After(ahead))
	}
	return ctx.Err()
}
