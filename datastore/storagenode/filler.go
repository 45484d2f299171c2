package storagenode

import (
	"slices"
	"sync"
	"time"

	"globalfs/datastore/internal/fleet"
	"globalfs/datastore/storagenode/internal/disk"
	"globalfs/internal/cluster/config"
)

// filler knows whose blocks this node has still to compare with its own, to fetch what it lacks.
//
// The neighbours are due at a start, now and then, when they change, and when spares must stand in for one.
// The nodes of other regions are due only while the disk is new, and when a member departs: regions sweep at
// different times, and would otherwise hand garbage back and forth for ever.
type filler struct {
	wake        chan struct{}
	silentSince map[config.NodeID]time.Time // of neighbours; only watchNeighbours uses it

	mu       sync.Mutex
	due      map[config.NodeID]*comparison
	dead     []int64 // the neighbours that spares stand in for
	unfilled bool    // the disk is new, and has not yet been compared with all others
}

// lacking reports whether copies may be missing here that nobody owes.
func (f *filler) lacking() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, c := range f.due {
		if c.lacking.Load() && !c.excused.Load() {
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
	if c := f.due[m.ID]; c != nil && !c.failed.Load() {
		signal(f.wake)
	}
}

// schedule starts the comparisons with some nodes afresh. With lacking, they are expected to find something.
func (f *filler) schedule(nodes []*fleet.Member, lacking bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, m := range nodes {
		c := &comparison{with: m, dead: f.dead}
		c.lacking.Store(lacking || f.due[m.ID] != nil && f.due[m.ID].lacking.Load())
		f.due[m.ID] = c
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
	return f.due[m.ID]
}

func (f *filler) finish(c *comparison) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.due[c.with.ID] == c {
		delete(f.due, c.with.ID)
	}
}

// outstanding counts the comparisons that are due and not excused.
func (f *filler) outstanding() (count int) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, c := range f.due {
		if !c.excused.Load() {
			count++
		}
	}
	return count
}

func (f *filler) idle() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return len(f.due) == 0 && !f.unfilled
}

func (f *filler) isUnfilled() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.unfilled
}

// keepOnly carries the comparisons with the members of a new view over to it.
func (f *filler) keepOnly(view *fleet.View) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for id, c := range f.due {
		if c.with = view.Member(id); c.with == nil {
			delete(f.due, id)
		} else if !view.Departs(c.with) {
			c.excused.Store(false)
		}
	}
}

func openFiller(store *disk.Store) (f *filler, err error) {
	f = &filler{wake: make(chan struct{}, 1), due: map[config.NodeID]*comparison{}}
	f.unfilled, err = store.Unfilled()
	return f, err
}
