package simulation

import (
	"errors"
	"math"
	"testing"

	"globalfs/internal/testing/simulation/history"
	"globalfs/multicast/core"
)

// Each case tampers with a run that has ended well, and has the observer look again.
func TestTheObserverNoticesWhatIsWrong(t *testing.T) {
	for _, test := range []struct {
		name, violates string
		tamper         func(w *world, n *node, t *twin)
	}{
		{"another entry at an index", agreement, func(w *world, n *node, t *twin) {
			changed := t.log[0]
			changed.Payload = []byte("other")
			w.observer.delivered(n, changed)
		}},
		{"a global entry skipped", agreement, func(w *world, n *node, _ *twin) {
			w.observer.delivered(n, core.Delivery{Ring: core.Global, Position: core.Position{Regional: n.host.at.Regional + 1, Global: n.host.at.Global + 2}})
		}},
		{"another region's state", agreement, func(w *world, n *node, t *twin) {
			w.observer.compare(w.nodes[2-n.region], encode(t.Checkpoint()))
		}},
		{"a sweep that keeps nothing", liveBlocks, func(w *world, n *node, _ *twin) {
			w.regionOf(n.region).blocks.sweep(n.region, math.MaxInt64, nil)
		}},
	} {
		w := newWorld(0, nil)
		w.plan = calmPlan(1, 1)
		if _, err := w.run(); err != nil {
			t.Fatal(err)
		}
		// The neighbour has written to its region's partition.
		n := w.regionOf(w.commons.private.partition).nodes[0]
		test.tamper(w, n, w.observer.twins[n.region-1])
		if violation, _ := errors.AsType[*history.Violation](w.failure); violation == nil || violation.Check != test.violates {
			t.Errorf("%s: got %v", test.name, w.failure)
		}
	}
}
