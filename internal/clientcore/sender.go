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
	// A stream of large writes gets longer, as such a cut keeps two blocks from being shared with the file's other versions.
	streamCapacity = 1 << 20
	streamLinger   = 500 * time.Millisecond
	maxStreamAge   = 3 * time.Second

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
	first, count := q.waiting[0], len(q.waiting)
	if q.urgent <= q.sentTicket() && q.waitingWeight < fullBatchWeight {
		if wait := linger - time.Since(first.queuedAt); wait > 0 || len(q.flying) > 0 {
			return 0, max(wait, 0)
		}
	}
	if wait := q.timeToGrow(); wait > 0 {
		if count--; count == 0 {
			return 0, wait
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

// timeToGrow returns for how long the last waiting command should stay, as a write that may be extended.
func (q *queue) timeToGrow() time.Duration {
	last := q.waiting[len(q.waiting)-1]
	switch {
	case last.run == nil || !last.isWrittenBack() || q.urgent >= last.run.firstTicket:
		return 0
	case q.stream() == nil:
		return min(linger-time.Since(last.run.grownAt), maxGrowingAge-time.Since(last.queuedAt))
	case q.stalled > 0 && len(q.flying) > 0:
		return linger
	}
	return min(streamLinger-time.Since(last.run.grownAt), maxStreamAge-time.Since(last.queuedAt))
}

// stream returns the last waiting command if that is a large write which may be extended, and else nil.
func (q *queue) stream() *command {
	if len(q.waiting) > 0 {
		if last := q.waiting[len(q.waiting)-1]; last.run != nil && last.isWrittenBack() && cap(last.run.bytes) >= streamCapacity {
			return last
		}
	}
	return nil
}

// ticketBeforeStream returns the last ticket, but leaves out a stream if there is anything else to commit.
func (q *queue) ticketBeforeStream() int64 {
	if last := q.stream(); last != nil && len(q.flying)+len(q.waiting) > 1 {
		return last.run.firstTicket - 1
	}
	return q.lastTicket
}

// sentTicket returns the last ticket that has left the waiting commands.
func (q *queue) sentTicket() int64 {
	if len(q.flying) > 0 {
		return q.flying[len(q.flying)-1].lastTicket()
	}
	return q.committed
}
