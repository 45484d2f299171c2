package core_test

import (
	"flag"
	"fmt"
	"reflect"
	"slices"
	"testing"

	"globalfs/multicast/core"
)

var seeds = flag.Uint64("seeds", 24, "how many random histories to check")

var shapes = [][]int{{3, 3, 3}, {3}, {3, 1, 1}, {1, 1, 1}, {2, 3}, {1}}

// disturb takes random steps. An orderly network loses batches, but neither repeats nor reorders them.
func (s *simulation) disturb(orderly bool) {
	random := s.random
	for range 1500 * len(s.nodes) {
		n, ring := s.nodes[random.IntN(len(s.nodes))], core.Ring(random.IntN(2))
		switch step := random.IntN(1000); {
		case step < 6 && s.regroups:
			s.regroupAtRandom(n)
		case step < 500:
			s.moveBatch(orderly)
		case step < 700:
			n.write(ring)
		case step < 780:
			n.apply()
		case step < 800:
			n.transfer()
		case step < 960:
			n.tick()
		case step < 961:
			n.frozen = random.IntN(80)
		case step < 987:
			_, _ = n.propose(ring)
		case step < 996:
			n.barrier(ring)
		case step < 997:
			n.failSync()
		case step < 999:
			n.cutPower()
		default:
			s.cutAround(n)
		}
	}
}

func (s *simulation) moveBatch(orderly bool) {
	for count := 1 + len(s.network)/8; count > 0 && len(s.network) > 0; count-- {
		i, fate := 0, s.random.IntN(20)
		if !orderly {
			i = s.random.IntN(len(s.network))
		}
		batch := s.network[i]
		if orderly || fate != 0 {
			s.network = slices.Delete(s.network, i, i+1)
		}
		if fate != 1 {
			s.deliver(batch)
		}
	}
}

func (s *simulation) cutAround(n *node) {
	inRegion := func(id uint64) bool { return s.layout.Regions[id] == n.region }
	id := uint64(core.NodeOf(n.id))
	cuts := []func(core.Batch) bool{
		func(core.Batch) bool { return false },
		func(b core.Batch) bool { return b.From == id || b.To == id },
		func(b core.Batch) bool { return b.From == id },
		func(b core.Batch) bool { return b.To == id },
		func(b core.Batch) bool { return inRegion(b.From) != inRegion(b.To) },
	}
	s.cut = cuts[s.random.IntN(len(cuts))]
}

// commit proposes anew until a payload reaches all of the given nodes.
func (s *simulation) commit(limit int, from *node, ring core.Ring, to []*node) {
	s.t.Helper()
	s.runUntil(limit, fmt.Sprintf("a %s payload of node %d is delivered", ring, from.id), func() bool {
		payload, _ := from.propose(ring)
		s.settle()
		return !slices.ContainsFunc(to, func(n *node) bool { return !n.has(payload) })
	})
}

func randomHistory(t *testing.T, seed uint64) *simulation {
	s := newSimulation(t, seed, shapes[seed/2%uint64(len(shapes))]...)
	orderly := seed%2 == 0
	s.disturb(orderly)
	s.heal()
	s.commit(200, s.nodes[len(s.nodes)-1], core.Global, s.nodes)
	s.runUntil(50, "every barrier has passed", func() bool {
		return !slices.ContainsFunc(s.nodes, func(n *node) bool { return len(n.barriers[0])+len(n.barriers[1]) > 0 })
	})

	var sequences [][]string
	for i, n := range s.nodes {
		if i > 0 && s.nodes[i-1].region == n.region && !slices.Equal(s.nodes[i-1].payloads, n.payloads) {
			t.Errorf("nodes %d and %d differ", n.id-1, n.id)
		}
		if sequences = append(sequences, n.payloads); orderly {
			checkProposersOrder(t, n.payloads)
		}
	}
	if !isAcyclic(sequences) {
		t.Error("the order of delivery has a cycle")
	}
	return s
}

func checkProposersOrder(t *testing.T, payloads []string) {
	last := map[[2]int]int{}
	for _, payload := range payloads {
		var proposer, ring, number int
		must(fmt.Sscanf(payload, "%d/%d/%d", &proposer, &ring, &number))
		if number <= last[[2]int{proposer, ring}] {
			t.Fatalf("%s was delivered after the same node's proposal %d", payload, last[[2]int{proposer, ring}])
		}
		last[[2]int{proposer, ring}] = number
	}
}

func TestReplicasDeliverInOneAcyclicOrder(t *testing.T) {
	var runs, leaders, restores, payloads, failedSyncs, hangs int
	for seed := range *seeds {
		t.Run(fmt.Sprint("seed", seed), func(t *testing.T) {
			s := randomHistory(t, seed)
			runs, leaders, restores, payloads = runs+1, leaders+len(s.history.leaders), restores+s.history.restores, payloads+len(s.nodes[0].payloads)
			failedSyncs, hangs = failedSyncs+s.history.failedSyncs, hangs+s.history.hangs
		})
	}
	t.Logf("%d histories had %d leaders, %d checkpoints sent, and %d payloads at the first node", runs, leaders, restores, payloads)
	if runs >= 2*len(shapes) && (leaders < 5*runs || restores == 0 || failedSyncs == 0 || hangs == 0 || payloads < 20*runs) {
		t.Error("the histories are too tame to show anything")
	}
}

func TestAHistoryReplaysFromItsSeed(t *testing.T) {
	first, second := randomHistory(t, 5).history, randomHistory(t, 5).history
	if !reflect.DeepEqual(first.delivered, second.delivered) || !reflect.DeepEqual(first.leaders, second.leaders) {
		t.Error("one seed gave two histories")
	}
}
