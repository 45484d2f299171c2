package clientcore

import (
	"context"
	"slices"
	"time"

	"globalfs/internal/base/pace"
)

const (
	// What has failed for this long is known to be unreachable: calls give up after a fresh look.
	unreachableAfter = 10 * time.Second
	// An outage that nothing has confirmed for this long may be over.
	outageMemory = 10 * time.Second
	// That look lasts as long as it takes to connect to the farthest region.
	freshLook = 1500 * time.Millisecond
)

// outage tracks a run of failures.
type outage struct{ since, latest time.Time }

// extend notes a failure that is known to be of the given age, and reports whether the outage is a long one.
func (o *outage) extend(age time.Duration) bool {
	now := time.Now()
	if began := now.Add(-age); now.Sub(o.latest) > outageMemory || began.Before(o.since) {
		o.since = began
	}
	o.latest = now
	return now.Sub(o.since) > unreachableAfter
}

// watchOutage keeps a long outage confirmed while no call is made, so that the next need not find it out anew.
func (r *replicas) watchOutage() {
	c := r.client
	c.mu.Lock()
	defer c.mu.Unlock()
	if r.cutOff.Swap(true) {
		return
	}
	c.spawn(func() {
		defer r.cutOff.Store(false)
		for !c.cluster.Now().HasLeft(r.region) && !r.anyAnswers(c.life) && pace.Sleep(c.life, heartbeatInterval) {
			r.mu.Lock()
			r.outage.extend(0)
			r.mu.Unlock()
		}
	})
}

func (r *replicas) isStillCutOff(ctx context.Context) bool {
	if !r.cutOff.Load() {
		return false
	}
	ctx, cancel := context.WithTimeout(ctx, freshLook)
	defer cancel()
	return !r.anyAnswers(ctx)
}

func (r *replicas) anyAnswers(ctx context.Context) bool {
	r.mu.Lock()
	r.refresh()
	all := slices.Clone(r.peers)
	r.mu.Unlock()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	answers := make(chan bool, len(all))
	for _, peer := range all {
		go func() {
			err := r.probe(ctx, peer)
			answers <- err == nil || isFinal(err)
		}()
	}
	for range all {
		if <-answers {
			return true
		}
	}
	return false
}
