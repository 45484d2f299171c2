package core_test

import (
	"fmt"
	"testing"

	"globalfs/multicast/core"
	"globalfs/partition"
)

// history is what all replicas have ever done, restarts notwithstanding.
type history struct {
	t         *testing.T
	delivered map[partition.ID][]string // by ring and index, the global ring as partition.Global
	leaders   map[[2]uint64]uint64      // by ring and term
	proposals int
	restores  int
	wipes     int

	failedSyncs, hangs int
}

func newHistory(t *testing.T) history {
	return history{t: t, delivered: map[partition.ID][]string{}, leaders: map[[2]uint64]uint64{}}
}

func (h *history) noteLeader(ring partition.ID, leader, term uint64) {
	if leader == 0 {
		return
	}
	key := [2]uint64{uint64(ring), term}
	if known := h.leaders[key]; known != 0 && known != leader {
		h.t.Fatalf("ring %d has the leaders %d and %d in term %d", ring, known, leader, term)
	}
	h.leaders[key] = leader
}

func (h *history) noteDelivery(region partition.ID, after core.Position, d core.Delivery) {
	if want := (core.Position{Regional: after.Regional + 1, Global: after.Global + core.Index(d.Ring)}); d.Position != want {
		h.t.Fatalf("region %d: a %s delivery at %v follows %v", region, d.Ring, d.Position, after)
	}
	h.noteEntry(region, d.Position.Regional, fmt.Sprint(d.Ring, " ", string(d.Payload)))
	if d.Ring == core.Global {
		h.noteEntry(partition.Global, d.Position.Global, string(d.Payload))
	}
}

func (h *history) noteEntry(ring partition.ID, index core.Index, entry string) {
	if int(index) > len(h.delivered[ring]) {
		h.delivered[ring] = append(h.delivered[ring], entry)
	}
	if known := h.delivered[ring][index-1]; known != entry {
		h.t.Fatalf("entry %d of ring %d was delivered as %q and as %q", index, ring, known, entry)
	}
}

// isAcyclic reports whether one order of all payloads agrees with every sequence.
// A payload that was delivered twice counts where it came first.
func isAcyclic(sequences [][]string) bool {
	successors, predecessors := map[string][]string{}, map[string]int{}
	for _, sequence := range sequences {
		previous, seen := "", map[string]bool{}
		for _, payload := range sequence {
			if !seen[payload] {
				successors[previous] = append(successors[previous], payload)
				predecessors[payload]++
				previous, seen[payload] = payload, true
			}
		}
	}
	for free := []string{""}; len(free) > 0; free = free[1:] {
		for _, payload := range successors[free[0]] {
			if predecessors[payload]--; predecessors[payload] == 0 {
				delete(predecessors, payload)
				free = append(free, payload)
			}
		}
	}
	return len(predecessors) == 0
}

func TestTheCheckerFindsACycle(t *testing.T) {
	if chain := [][]string{{"a", "b"}, {"b", "c"}}; !isAcyclic(chain) || isAcyclic(append(chain, []string{"c", "a"})) {
		t.Error("a chain and a cycle were not told apart")
	}
}
