package core_test

import (
	"fmt"
	"math"
	"slices"
	"testing"

	"globalfs/multicast/core"
)

const forEver = math.MaxInt

func (s *simulation) others(than *node) []*node {
	return slices.DeleteFunc(slices.Clone(s.nodes), func(n *node) bool { return n == than })
}

// elections counts the terms that have had a leader, in all rings.
func (s *simulation) elections() int { return len(s.history.leaders) }

// work proposes to both rings at each tick. Whenever a node's disk is free, writeTime says how long it takes next.
func (s *simulation) work(ticks int, writeTime func(*node) int) {
	for range ticks {
		for _, n := range s.nodes {
			if n.frozen == 0 {
				n.frozen = writeTime(n)
			}
		}
		_, _ = s.nodes[0].propose(core.Regional)
		_, _ = s.nodes[len(s.nodes)-1].propose(core.Global)
		s.run(1)
	}
}

func TestALeaderWhoseDiskHangsHandsOver(t *testing.T) {
	for _, test := range []struct {
		name string
		hung int
		ring core.Ring // the only one that has work
	}{
		{"both rings' leader", 0, core.Global},
		{"both rings' leader, in local work", 0, core.Regional},
		{"a region's leader, which can't relay", 3, core.Global},
	} {
		t.Run(test.name, func(t *testing.T) {
			s := steady(t)
			hung, neighbours := s.nodes[test.hung], s.nodes[test.hung+1:test.hung+3]
			hung.frozen = forEver
			_, _ = neighbours[1].propose(test.ring)
			s.runUntil(35, "it leads nothing", func() bool { return !slices.Contains(hung.leaders[:], hung.id) })
			s.commit(0, neighbours[1], core.Global, s.others(hung))
			s.commit(0, neighbours[1], core.Regional, neighbours)
			if leader := s.nodes[8].leaders[core.Global]; leader > 3 || !hung.hung {
				t.Errorf("node %d leads the global ring, and the host knows of the hang: %v", leader, hung.hung)
			}

			before := s.elections()
			s.work(300, func(*node) int { return 0 })
			hung.frozen = 0
			s.commit(5, hung, core.Global, s.nodes)
			s.run(100)
			if s.elections() != before || hung.hung {
				t.Errorf("%d more elections followed, and the disk still counts as hung: %v", s.elections()-before, hung.hung)
			}
		})
	}
}

func TestALeaderHandsOverWithAFullQueue(t *testing.T) {
	s := steady(t)
	hung, payload := s.nodes[3], make([]byte, 1<<20)
	hung.frozen = forEver
	s.work(25, func(*node) int { return 0 })
	for full := false; !full; {
		full = hung.replica.Propose(core.Regional, payload) != nil
	}
	s.runUntil(10, "another leads", func() bool { return hung.leaders[core.Regional] == 5 })
}

func TestTheGlobalRingLeavesAPreferredRegionThatHangsAndComesBack(t *testing.T) {
	s := newSimulation(t, 0, 1, 1, 1)
	s.commit(0, s.nodes[2], core.Global, s.nodes)
	before := s.elections()
	s.nodes[0].frozen = forEver
	s.work(500, func(*node) int { return 0 })
	if leader := s.nodes[2].leaders[core.Global]; leader != 2 || s.elections() != before+1 {
		t.Fatalf("node %d leads after %d elections", leader, s.elections()-before)
	}
	s.nodes[0].frozen = 0
	s.runUntil(40, "it leads again", func() bool { return s.nodes[2].leaders[core.Global] == 1 })
}

func TestAReplicaWhoseDiskHangsDoesNotStand(t *testing.T) {
	s := newSimulation(t, 0, 5)
	s.commit(0, s.nodes[0], core.Global, s.nodes)
	s.nodes[1].frozen = forEver
	s.work(40, func(*node) int { return 0 })
	s.isolate(1)
	s.commit(45, s.nodes[4], core.Global, s.nodes[2:])
	for ring, leader := range s.history.leaders {
		if leader == 2 {
			t.Errorf("it led the ring and term %v", ring)
		}
	}
}

func TestALeaderThatHangsHandsOverToSlowDisksLater(t *testing.T) {
	s := steady(t)
	s.nodes[0].frozen = forEver
	s.work(120, func(*node) int { return 15 })
	if leaders := s.nodes[1].leaders; slices.Contains(leaders[:], 1) || slices.Contains(leaders[:], 0) {
		t.Errorf("the leaders are %v", leaders)
	}
}

func TestSlowDisksDoNotMakeLeadersChangeAgainAndAgain(t *testing.T) {
	first := func(writeTime func(*simulation) int) func(*simulation, *node) int {
		return func(s *simulation, n *node) int {
			if n.id == 1 {
				return writeTime(s)
			}
			return 0
		}
	}
	for _, test := range []struct {
		name      string
		writeTime func(*simulation, *node) int
		elections int // at most
	}{
		{"one is slow", first(func(*simulation) int { return 25 }), 0},
		{"all are slow", func(*simulation, *node) int { return 60 }, 0},
		{"all hang", func(*simulation, *node) int { return 300 }, 0},
		{"all are erratic", func(s *simulation, _ *node) int { return s.random.IntN(80) }, 2},
		// The regional ring leaves it once, and the global ring may return.
		{"one stalls now and then", first(func(s *simulation) int { return 50 * (s.random.IntN(100) / 99) }), 2},
	} {
		for _, shape := range [][]int{{3}, {1, 1, 1}} {
			t.Run(fmt.Sprint(test.name, shape), func(t *testing.T) {
				s := newSimulation(t, 1, shape...)
				s.commit(0, s.nodes[0], core.Global, s.nodes)
				before := s.elections()
				s.work(1500, func(n *node) int { return test.writeTime(s, n) })
				if count := s.elections() - before; count > test.elections {
					t.Errorf("there were %d elections", count)
				}
				s.commit(400, s.nodes[0], core.Global, s.nodes)
			})
		}
	}
}
