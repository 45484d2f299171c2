// Package load repeats an operation, as fast as it goes or at a set rate, and sums up how it went.
package load

import (
	"cmp"
	"context"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"
)

// Load is an operation and those who repeat it.
type Load struct {
	Workers int
	// Do is never called twice at once for one worker. Its first error ends the measurement.
	Do func(worker int) error
	// Finish, if set, waits for what Do left to be done in the background.
	Finish func() error
}

// Throughput is a count of operations, and the time that they took.
type Throughput struct {
	Operations int     `json:"operations"`
	Seconds    float64 `json:"seconds"`
}

// Rate returns operations per second. It is NaN if nothing was measured.
func (t Throughput) Rate() float64 { return float64(t.Operations) / t.Seconds }

// Timed times work that does a known number of operations.
func Timed(operations int, work func() error) (Throughput, error) {
	start := time.Now()
	err := work()
	return Throughput{Operations: operations, Seconds: time.Since(start).Seconds()}, err
}

// Closed lets each worker start operations back to back for the window. The time runs until Finish returns.
func (l Load) Closed(ctx context.Context, window time.Duration) (Throughput, error) {
	var done atomic.Int64
	start := time.Now()
	group, ctx := errgroup.WithContext(ctx)
	for worker := range l.Workers {
		group.Go(func() error {
			count := int64(0)
			for ; ctx.Err() == nil && (count == 0 || time.Since(start) < window); count++ {
				if err := l.Do(worker); err != nil {
					return err
				}
			}
			done.Add(count)
			return ctx.Err()
		})
	}
	err := l.finish(group)
	return Throughput{Operations: int(done.Load()), Seconds: time.Since(start).Seconds()}, err
}

// Open starts operations at a fixed rate, however slow the earlier ones are. A latency counts from when
// its operation was due, so it includes any wait for a free worker.
func (l Load) Open(ctx context.Context, rate float64, window time.Duration) (Latency, error) {
	count := max(1, int(rate*window.Seconds()))
	released, latencies := make(chan int, count), make([]time.Duration, count)
	start := time.Now()
	due := func(i int) time.Time { return start.Add(time.Duration(float64(i) / rate * float64(time.Second))) }
	group, ctx := errgroup.WithContext(ctx)
	for worker := range l.Workers {
		group.Go(func() error {
			for i := range released {
				if err := cmp.Or(ctx.Err(), l.Do(worker)); err != nil {
					return err
				}
				latencies[i] = time.Since(due(i))
			}
			return ctx.Err()
		})
	}
	for i := 0; i < count && ctx.Err() == nil; i++ {
		sleepUntil(due(i))
		released <- i
	}
	close(released)
	err := l.finish(group)
	return Summarize(latencies), err
}

func (l Load) finish(group *errgroup.Group) error {
	if err := group.Wait(); err != nil || l.Finish == nil {
		return err
	}
	return l.Finish()
}

// sleepUntil bypasses Go's timers, which can be a millisecond late: more than many operations take.
func sleepUntil(moment time.Time) {
	for wait := time.Until(moment); wait > 0; wait = time.Until(moment) {
		length := unix.NsecToTimespec(int64(wait))
		_ = unix.Nanosleep(&length, nil)
	}
}

// Profile is a load's highest throughput, and its latency at half of that.
type Profile struct {
	Workers int        `json:"workers"`
	Peak    Throughput `json:"peak"`
	AtHalf  Latency    `json:"at_half"`
}

// Profile takes one window for each of its two figures.
func (l Load) Profile(ctx context.Context, window time.Duration) (p Profile, err error) {
	p.Workers = l.Workers
	if p.Peak, err = l.Closed(ctx, window); err == nil {
		p.AtHalf, err = l.Open(ctx, p.Peak.Rate()/2, window)
	}
	return p, err
}

// ProfileMethod says what Profile measures.
const ProfileMethod = "The peak is the rate of a fixed number of workers that each start operations back to back. " +
	"Latency is measured at half of that rate in an open loop, from the moment an operation was due, " +
	"so it includes the generator's own lateness. With fewer than 100 samples, the 99th percentile is the maximum."

// Each calls do once for every index below count, all at the same time.
func Each(count int, do func(index int) error) error {
	var group errgroup.Group
	for index := range count {
		group.Go(func() error { return do(index) })
	}
	return group.Wait()
}
