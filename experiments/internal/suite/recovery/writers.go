package recovery

import (
	"context"
	"slices"
	"sync"
	"time"

	"globalfs/experiments/internal/cluster"
	"globalfs/experiments/internal/lab"
	"globalfs/experiments/internal/ledger"
	"globalfs/experiments/internal/tree"
)

const (
	// Without it, the local writers would take the processor that elections need.
	thinkTime = 20 * time.Millisecond
	longGap   = time.Second
)

// writer creates, writes and fsyncs one small file after another.
type writer struct {
	region string // of its mount
	global bool
	dir    string

	mu    sync.Mutex
	calls []call
}

type call struct {
	start, end time.Time
	failed     bool
}

func (w *writer) name() string {
	if w.global {
		return "global, from " + w.region
	}
	return "local, in " + w.region
}

func (w *writer) run(ctx context.Context, c *cluster.Cluster, files *ledger.Ledger) {
	for lab.Pause(ctx, thinkTime) == nil {
		start := time.Now()
		mount, err := c.OpenMount(w.region)
		if err == nil {
			_, err = files.Create(mount, w.dir, tree.KB)
			_ = mount.Close()
		}
		w.mu.Lock()
		w.calls = append(w.calls, call{start, time.Now(), err != nil})
		w.mu.Unlock()
	}
}

// timeline is a writer's calls, in order.
type timeline []call

func (w *writer) timeline() timeline {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.Clone(w.calls)
}

func (t timeline) succeededAfter(moment time.Time) bool {
	return slices.ContainsFunc(t, func(c call) bool { return !c.failed && c.start.After(moment) })
}

// stall returns how long it took from a fault until writes had resumed for good: up to the end of the last long gap
// between successes that began while the fault lasted. If none is long, it is the longest.
func (t timeline) stall(fault, mended time.Time) (stall time.Duration) {
	last := fault
	for _, c := range t {
		if c.failed || !c.end.After(last) || !last.Before(mended) {
			continue
		}
		if stall = max(stall, c.end.Sub(last)); c.end.Sub(last) > longGap {
			stall = c.end.Sub(fault)
		}
		last = c.end
	}
	if last.Before(mended) {
		return mended.Sub(fault)
	}
	return stall
}

// during returns the slowest of the calls that overlap the span, and how many of them failed.
func (t timeline) during(from, to time.Time) (slowest time.Duration, failures int) {
	for _, c := range t {
		if c.end.After(from) && c.start.Before(to) {
			if slowest = max(slowest, c.end.Sub(c.start)); c.failed {
				failures++
			}
		}
	}
	return slowest, failures
}

// rates returns the successes per second in each whole step of the span.
func (t timeline) rates(from, to time.Time, step time.Duration) []float64 {
	rates := make([]float64, to.Sub(from)/step)
	for _, c := range t {
		if i := int(c.end.Sub(from) / step); !c.failed && c.end.After(from) && i < len(rates) {
			rates[i] += 1 / step.Seconds()
		}
	}
	return rates
}
