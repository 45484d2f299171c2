package clientcore

import (
	"context"
	"slices"
	"time"
)

const (
	// Commands that nobody waits for gather for this long, and until the batch before them has committed.
	// A batch costs every replica and storage node an fsync, whatever its size.
	linger = 100 * time.Millisecond
	// A write at the end of the queue stays, up to an age, while its writer keeps extending it.
	// Sending it sooner would cut a block at a place that its content did not choose.
	maxGrowingAge = 500 * time.Millisecond

	fullBatchWeight = 2 << 20
	maxFlying       = 8
)

// send registers, and then makes batches of the queue and sets them off.
func (p *part) send() {
	c := p.client
	timer := time.NewTimer(time.Hour)
	defer timer.Stop()
	for c.life.Err() == nil {
		c.mu.Lock()
		unregistered, givenUp := p.registration == 0 && !p.queue.leaving, p.givenUp
		var delay time.Duration
		if p.registration != 0 {
			delay = p.launchDue()
		}
		c.mu.Unlock()
		if unregistered {
			p.register(givenUp)
			continue
		}
		if timer.Stop(); delay > 0 {
			timer.Reset(delay)
		}
		select {
		case <-p.queue.wakeup:
		case <-timer.C:
		case <-c.life.Done():
		}
	}
}

// launchDue returns when to look again, or 0 if only a wake-up can make anything due.
func (p *part) launchDue() time.Duration {
	q := &p.queue
	for len(q.waiting) > 0 && len(q.flying) < maxFlying {
		count, delay := q.due()
		if count == 0 {
			return delay
		}
		b := &batch{part: p, commands: slices.Clone(q.waiting[:count]), sealedAt: time.Now()}
		q.waiting = slices.Delete(q.waiting, 0, count)
		for _, c := range b.commands {
			b.weight += c.weight
		}
		q.waitingWeight -= b.weight
		b.backlog = q.weight - q.waitingWeight
		b.ctx, b.cancel = context.WithCancel(p.client.life)
		q.flying = append(q.flying, b)
		p.client.spawn(b.run)
	}
	return 0
}

// due returns how many commands to send now, or else how long to wait.
func (q *queue) due() (int, time.Duration) {
	first, last := q.waiting[0], q.waiting[len(q.waiting)-1]
	count := len(q.waiting)
	if q.urgent <= q.sentTicket() && q.waitingWeight < fullBatchWeight {
		if wait := linger - time.Since(first.queuedAt); wait > 0 || len(q.flying) > 0 {
			return 0, max(wait, 0)
		}
	}
	if last.run != nil && last.isWrittenBack() && q.urgent < last.run.firstTicket && time.Since(last.queuedAt) < maxGrowingAge {
		if wait := linger - time.Since(last.run.grownAt); wait > 0 {
			if count--; count == 0 {
				return 0, wait
			}
		}
	}
	var weight int64
	for i, c := range q.waiting[:count] {
		if weight += c.weight; weight >= fullBatchWeight {
			return i + 1, 0
		}
	}
	return count, 0
}

// sentTicket returns the last ticket that has left the waiting commands.
func (q *queue) sentTicket() int64 {
	if len(q.flying) > 0 {
		return q.flying[len(q.flying)-1].lastTicket()
	}
	return q.committed
}
