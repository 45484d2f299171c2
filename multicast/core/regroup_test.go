package core_test

import (
	"fmt"
	"slices"
	"testing"

	"globalfs/internal/cluster/config"
	"globalfs/multicast/core"
	"globalfs/multicast/disk"
	"globalfs/multicast/raftlog"
)

// revise makes the next version of the cluster. Nodes learn of it one by one.
func (s *simulation) revise(n *node, edit func(*config.Node)) {
	s.cluster.Version++
	nodes := s.cluster.Regions[n.region-1].Nodes
	edit(&nodes[slices.IndexFunc(nodes, func(other config.Node) bool { return other.ID == core.NodeOf(n.id) })])
	s.layout = core.NewLayout(s.cluster)
}

func (s *simulation) tellAll() {
	for _, n := range s.nodes {
		n.learnLayout()
	}
}

func (n *node) learnLayout() {
	n.layout = n.sim.layout
	n.replica.SetLayout(n.layout)
}

func (s *simulation) setStage(n *node, stage config.Stage) {
	s.revise(n, func(node *config.Node) { node.Stage = stage })
}

// wipe brings a node back on an empty disk.
func (s *simulation) wipe(n *node) {
	s.revise(n, func(node *config.Node) {
		node.Incarnation = s.cluster.Version
		n.id = core.MemberOf(*node)
	})
	n.layout = s.layout
	n.start(disk.NewMemory())
}

func (s *simulation) staying() []*node {
	return slices.DeleteFunc(slices.Clone(s.nodes), func(n *node) bool { return !s.layout.Members(core.Regional, n.id).Has(n.id) })
}

// isSettled reports whether all who stay have the members of the last layout, and no others can come about.
func (s *simulation) isSettled() bool {
	for _, n := range s.staying() {
		for ring := range n.leaders {
			if members, _ := n.replica.Members(core.Ring(ring)); !members.Equal(s.layout.Members(core.Ring(ring), n.id)) {
				return false
			}
		}
	}
	return true
}

// regroupAtRandom lets nodes leave and come back at any time. It wipes one only if the rings can spare it.
func (s *simulation) regroupAtRandom(n *node) {
	peers := s.layout.Members(core.Regional, n.id)
	switch {
	case s.random.IntN(4) > 0:
		n.learnLayout()
	case s.rebuilding && !s.isSettled():
	case s.random.IntN(3) == 0:
		s.heal()
		s.tellAll()
		s.run(60)
		s.runUntil(600, "the rings have settled", s.isSettled)
		if s.rebuilding = len(peers.Voters) >= 3; s.rebuilding {
			s.wipe(n)
			s.history.wipes++
		}
	case !peers.Has(n.id):
		s.setStage(n, config.Active)
	case len(peers.Voters) > 1:
		s.setStage(n, config.Leaving)
	}
}

func TestReplicasAgreeWhileMembersChange(t *testing.T) {
	var wipes, versions int
	for seed := range *seeds {
		t.Run(fmt.Sprint("seed", seed), func(t *testing.T) {
			s := newSimulation(t, seed, [][]int{{3}, {5}, {3, 3}, {4, 1, 1}}[seed%4]...)
			s.regroups = true
			s.disturb(seed%8 < 4)
			s.heal()
			s.tellAll()
			s.runUntil(600, "the rings have settled", s.isSettled)
			staying := s.staying()
			s.commit(600, staying[0], core.Global, staying)
			wipes, versions = wipes+s.history.wipes, versions+int(s.cluster.Version)
		})
	}
	if *seeds >= 24 && (wipes < 5 || versions < 50) {
		t.Errorf("%d changes, %d of them wipes, are too few to show anything", versions, wipes)
	}
}

// Node 2 helped to commit an entry that node 3 lacks. With its old vote, the two could elect node 3 and lose it.
func TestAWipedReplicaCannotElectOneThatLacksACommit(t *testing.T) {
	s := newSimulation(t, 0, 3)
	s.commit(50, s.nodes[0], core.Regional, s.nodes)
	s.isolate(3)
	s.commit(0, s.nodes[0], core.Regional, s.nodes[:2])
	committed := slices.Clone(s.nodes[0].payloads)
	s.isolate(1)
	s.wipe(s.nodes[1])
	s.tellAll()
	if s.run(200); s.nodes[2].leaders != [2]uint64{} {
		t.Fatalf("node 3 follows %v", s.nodes[2].leaders)
	}
	s.heal()
	s.runUntil(200, "it is rebuilt", s.isSettled)
	s.isolate(1)
	if s.commit(50, s.nodes[1], core.Regional, s.nodes[1:]); !slices.Equal(s.nodes[1].payloads[:len(committed)], committed) {
		t.Errorf("it has %q after %q", s.nodes[1].payloads, committed)
	}
}

func TestNoChangeLeavesARingWithoutAMajorityInContact(t *testing.T) {
	s := newSimulation(t, 0, 3)
	s.commit(50, s.nodes[0], core.Global, s.nodes)
	s.isolate(3)
	s.run(40)
	s.setStage(s.nodes[1], config.Leaving)
	s.tellAll()
	s.run(100)
	s.commit(0, s.nodes[0], core.Global, s.nodes[:2])
	s.heal()
	s.runUntil(100, "node 2 has left", s.isSettled)
}

func TestAVoterStaysUntilItsSuccessorVotes(t *testing.T) {
	s := newSimulation(t, 0, 4)
	s.setStage(s.nodes[3], config.Leaving)
	s.tellAll()
	s.runUntil(50, "node 4 has left", s.isSettled)
	s.isolate(4)
	s.setStage(s.nodes[2], config.Leaving)
	for _, awaited := range []bool{true, false} {
		s.revise(s.nodes[3], func(node *config.Node) { node.Stage, node.Awaited = config.Joining, awaited })
		s.tellAll()
		s.run(100)
		for _, ring := range []core.Ring{core.Regional, core.Global} {
			if members, _ := s.nodes[0].replica.Members(ring); !members.Votes(3) {
				t.Fatalf("the %s ring has only the voters %v", ring, members.Voters)
			}
		}
	}
	s.heal()
	s.runUntil(50, "node 4 has taken over", s.isSettled)
}

func TestALeaderThatLeavesHandsOver(t *testing.T) {
	s := steady(t)
	s.setStage(s.nodes[0], config.Leaving)
	s.tellAll()
	s.runUntil(10, "it has left", s.isSettled)
	s.commit(0, s.nodes[8], core.Global, s.nodes[1:])
}

// A torn write may keep entries and lose the commit index that was written with them.
func TestAStartGoesByAllButTheLastChangeInItsLog(t *testing.T) {
	s := newSimulation(t, 0, 5)
	n := s.nodes[1]
	s.commit(50, n, core.Global, s.nodes)
	before := n.disk.AfterPowerCut(s.random)
	s.cut = func(b core.Batch) bool { return b.Ring == core.Regional } // without the relay, nothing is trimmed
	for _, leaver := range s.nodes[3:] {
		s.setStage(leaver, config.Leaving)
	}
	s.tellAll()
	s.runUntil(50, "both have left", func() bool { _, settled := n.replica.Members(core.Global); return settled })
	whole := n.store.Logs[core.Global]
	n.start(before)
	torn := n.store.Logs[core.Global]
	entries := must(whole.Entries(must(torn.LastIndex())+1, must(whole.LastIndex())+1, 1<<20))
	check(torn.Write(raftlog.Update{Entries: entries, State: torn.State()}))
	n.start(before)
	if members, _ := n.replica.Members(core.Global); len(members.Voters) != 4 {
		t.Errorf("it goes by the voters %v", members.Voters)
	}
}
