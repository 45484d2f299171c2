package storagenode

import (
	"context"
	"slices"
	"sync"
	"time"

	"globalfs/internal/datastore/internal/fleet"
)

// Debts make up for what a put missed. This is for copies that were made and then lost unnoticed.
const comparisonInterval = 6 * time.Hour

// filler knows whose blocks this node has still to compare with its own, to fetch what it lacks.
//
// The neighbours are due at a start, now and then, and when spares must stand in for one of them. The
// nodes of other regions are due only while the disk is new: regions sweep at different times, and would
// otherwise hand garbage back and forth for ever.
type filler struct {
	wake chan struct{}

	mu       sync.Mutex
	due      map[*fleet.Member]*comparison
	dead     []int64 // the neighbours that spares stand in for
	unfilled bool    // the disk is new, and has not yet been compared with all others
}

// lacking reports whether copies may be missing here that nobody owes.
func (f *filler) lacking() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, c := range f.due {
		if c.lacking.Load() {
			return true
		}
	}
	return f.unfilled
}

// heardFrom cuts the wait for a node short, now that it is up. Two nodes whose comparisons fail
// must not keep waking each other.
func (f *filler) heardFrom(m *fleet.Member) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if c := f.due[m]; c != nil && !c.failed.Load() {
		signal(f.wake)
	}
}

// schedule starts the comparisons with some nodes afresh.
func (f *filler) schedule(nodes []*fleet.Member) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, m := range nodes {
		c := &comparison{with: m, dead: f.dead}
		c.lacking.Store(f.due[m] != nil && f.due[m].lacking.Load())
		f.due[m] = c
	}
	signal(f.wake)
}

func (f *filler) setDead(dead []int64) (changed bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	changed, f.dead = !slices.Equal(f.dead, dead), dead
	return changed
}

func (f *filler) dueWith(m *fleet.Member) *comparison {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.due[m]
}

func (f *filler) finish(c *comparison) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.due[c.with] == c {
		delete(f.due, c.with)
	}
}

func (f *filler) state() (due int, unfilled bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return len(f.due), f.unfilled
}

func (n *Node) openFiller() (err error) {
	n.filler = &filler{wake: make(chan struct{}, 1), due: map[*fleet.Member]*comparison{}}
	n.filler.schedule(n.neighbours())
	if n.filler.unfilled, err = n.store.Unfilled(); n.filler.unfilled {
		for _, region := range n.fleet.Others {
			n.filler.schedule(region.Members)
		}
	}
	return err
}

// neighbours returns the other nodes of the own region.
func (n *Node) neighbours() []*fleet.Member {
	return slices.DeleteFunc(slices.Clone(n.fleet.Own.Members), func(m *fleet.Member) bool { return m == n.self })
}

// fill works off the comparisons that are due.
func (n *Node) fill(ctx context.Context) {
	for pause := minRetryPause; ctx.Err() == nil; {
		n.compareAllDue(ctx)
		if due, unfilled := n.filler.state(); due > 0 || unfilled && !n.setFilled() {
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
			n.filler.schedule(n.neighbours())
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
	for _, region := range n.fleet.Regions() {
		for _, m := range region.Members {
			c := n.filler.dueWith(m)
			if c == nil {
				continue
			}
			work.Go(func() {
				if m.Ping(ctx) != nil {
					return
				}
				turn.Lock()
				defer turn.Unlock()
				if err := n.compare(ctx, c); err == nil {
					n.filler.finish(c)
				} else if !c.failed.Swap(true) && ctx.Err() == nil {
					n.log.Warn("cannot fetch missing blocks yet", "from", m.Name, "error", err)
				}
			})
		}
	}
}

func (n *Node) setFilled() bool {
	if err := n.store.SetFilled(); err != nil {
		n.log.Error("cannot note that the disk is filled", "error", err)
		return false
	}
	n.filler.mu.Lock()
	defer n.filler.mu.Unlock()
	n.filler.unfilled = false
	return true
}
