package core_test

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"globalfs/multicast/core"
	"globalfs/multicast/disk"
	"globalfs/multicast/raftlog"
)

// steady returns three regions of three, each led by its first node, and the global ring by node 1.
func steady(t *testing.T) *simulation {
	s := newSimulation(t, 0, 3, 3, 3)
	s.commit(0, s.nodes[8], core.Global, s.nodes)
	for _, n := range s.nodes {
		if want := [2]uint64{(n.id-1)/3*3 + 1, 1}; n.leaders != want {
			t.Fatalf("node %d follows %v, not %v", n.id, n.leaders, want)
		}
	}
	return s
}

func (s *simulation) isolate(ids ...uint64) {
	s.cut = func(b core.Batch) bool { return slices.Contains(ids, b.From) != slices.Contains(ids, b.To) }
}

func TestARegionalCommitNeedsNoTickAndSixMessages(t *testing.T) {
	s := steady(t)
	messages := 0
	s.cut = func(b core.Batch) bool {
		if messages += len(b.Messages); b.From > 3 || b.To > 3 {
			t.Errorf("node %d sent to node %d", b.From, b.To)
		}
		return false
	}
	if s.commit(0, s.nodes[0], core.Regional, s.nodes[:3]); messages != 6 {
		t.Errorf("it took %d messages", messages)
	}
}

func TestAQuietClusterKeepsItsLeadersAndWritesNothing(t *testing.T) {
	s := steady(t)
	s.run(5)
	for _, n := range s.nodes {
		n.disk.BeforeSync = func() error { return errors.New("a sync with nothing to do") }
	}
	if s.run(200); len(s.history.leaders) != 4 {
		t.Errorf("the leaders by ring and term are %v", s.history.leaders)
	}
}

func TestRegionalWritesResumeWithinSixteenTicks(t *testing.T) {
	s := steady(t)
	s.isolate(4)
	s.commit(16, s.nodes[5], core.Regional, s.nodes[4:6])
}

func TestLosingTheFirstRegion(t *testing.T) {
	s := steady(t)
	s.isolate(1, 2, 3)
	s.commit(45, s.nodes[8], core.Global, s.nodes[3:])
	s.runUntil(50, "the region knows that it is cut off", func() bool {
		s.commit(0, s.nodes[1], core.Regional, s.nodes[:3])
		return !slices.ContainsFunc(s.nodes[:3], func(n *node) bool { return n.leaders[core.Global] != 0 })
	})
	s.heal()
	s.runUntil(40, "it leads again", func() bool { return s.nodes[8].leaders[core.Global] == 1 })
	s.commit(0, s.nodes[8], core.Global, s.nodes)
}

func TestALeaderThatCannotRelayGivesWay(t *testing.T) {
	s := steady(t)
	s.cut = func(b core.Batch) bool { return b.Ring == core.Global && (b.From == 7 || b.To == 7) }
	s.commit(120, s.nodes[0], core.Global, s.nodes)
}

func TestAStalledLeaderPushesBack(t *testing.T) {
	s := steady(t)
	leader, payload := s.nodes[0].replica, make([]byte, 1<<20)
	for accepted := 0; ; accepted++ { // no write completes
		if err := leader.Propose(core.Regional, payload); errors.Is(err, core.ErrOverloaded) {
			return
		} else if err != nil || accepted > 40 {
			t.Fatalf("after %d MiB the answer is %v", accepted, err)
		}
	}
}

func TestASoleVoterKnowsItsLogIsCommitted(t *testing.T) {
	s := newSimulation(t, 0, 1)
	n := s.nodes[0]
	s.commit(0, n, core.Global, s.nodes)
	log := n.store.Logs[core.Global]
	check(log.Write(raftlog.Update{State: raftlog.State{Term: log.State().Term, Vote: n.id}}))
	n.start(n.disk)
	n.barrier(core.Global)
	s.runUntil(0, "the barrier has passed", func() bool { return len(n.barriers[core.Global]) == 0 })
}

func TestAReplicaThatLostItsLogStops(t *testing.T) {
	s := steady(t)
	var failure error
	s.nodes[1].start(disk.NewMemory())
	s.nodes[1].onFailure = func(err error) { failure = err }
	if s.runUntil(5, "it stops", func() bool { return failure != nil }); !strings.Contains(failure.Error(), "lost") {
		t.Errorf("it gave the reason %q", failure)
	}
	s.commit(0, s.nodes[0], core.Global, s.nodes[2:])
}

func TestVotesAreSpread(t *testing.T) {
	for _, test := range []struct{ sizes, votes []int }{
		{[]int{1}, []int{1}},
		{[]int{12}, []int{9}},
		{[]int{3, 3}, []int{3, 3}},
		{[]int{3, 3, 3}, []int{3, 3, 3}},
		{[]int{5, 1, 1}, []int{1, 1, 1}},
		{[]int{7, 2, 2}, []int{3, 2, 2}},
		{[]int{3, 3, 3, 3}, []int{3, 2, 2, 2}},
		{slices.Repeat([]int{3}, 10), append(slices.Repeat([]int{1}, 9), 0)},
	} {
		layout := core.NewLayout(clusterOf(test.sizes...))
		members, votes := layout.Members(core.Global, 1), make([]int, len(test.sizes))
		for _, id := range members.Voters {
			votes[layout.Regions[id]-1]++
		}
		if !slices.Equal(votes, test.votes) || len(members.Voters)+len(members.Learners) != len(layout.Regions) {
			t.Errorf("regions of %v get the votes %v and the learners %v; want the votes %v", test.sizes, votes, members.Learners, test.votes)
		}
	}
}

func TestVotesGoToDifferentDatacenters(t *testing.T) {
	cluster := clusterOf(4, 2, 1)
	cluster.Regions[0].Nodes[3].Datacenter = "other"
	if voters := core.NewLayout(cluster).Members(core.Global, 1).Voters; !slices.Equal(voters, []uint64{1, 4, 5, 6, 7}) {
		t.Errorf("the voters are %v", voters)
	}
}
