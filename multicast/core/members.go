package core

import (
	"cmp"
	"slices"

	"globalfs/internal/cluster/config"
	"globalfs/multicast/raftlog"
	"globalfs/partition"
)

const maxVoters = 9

// MemberOf returns a node's id in its rings. A node that has lost its disk comes back under a new one, so
// that nothing it promised before is expected of it.
func MemberOf(node config.Node) uint64 { return uint64(node.ID) | uint64(node.Incarnation)<<32 }

// NodeOf returns the node of a member.
func NodeOf(member uint64) config.NodeID { return config.NodeID(uint32(member)) }

// Layout is where the metadata replicas of a cluster are.
type Layout struct {
	Version   int64
	Regions   map[uint64]partition.ID // of each node with metadata
	Preferred partition.ID            // where the global leader should be

	current map[uint64]bool // the members that the nodes are now
	awaited []partition.ID  // the regions of replicas that are joining and have no disk yet
	regions []config.Region // in order of id; their replicas in the order in which they get a vote
}

// NewLayout places the nodes that hold metadata. The order of the regions decides only the preferred one.
func NewLayout(cluster *config.Cluster) Layout {
	layout := Layout{Version: cluster.Version, Regions: map[uint64]partition.ID{}, current: map[uint64]bool{}}
	for _, region := range cluster.Regions {
		for _, node := range region.Nodes {
			if node.Metadata {
				layout.Regions[uint64(node.ID)], layout.current[MemberOf(node)] = region.ID, true
			}
			if node.Awaited && node.Stage != config.Leaving && region.Stage == config.Active {
				layout.awaited = append(layout.awaited, region.ID)
			}
		}
		if region.Nodes = acrossDatacenters(region.Replicas()); len(region.Nodes) == 0 {
			continue
		}
		if layout.Preferred == 0 && region.Stage == config.Active {
			layout.Preferred = region.ID
		}
		layout.regions = append(layout.regions, region)
	}
	slices.SortFunc(layout.regions, func(a, b config.Region) int { return cmp.Compare(a.ID, b.ID) })
	return layout
}

func (l Layout) regionOf(member uint64) partition.ID { return l.Regions[uint64(NodeOf(member))] }

// awaits reports whether a replica is about to join one of self's rings.
func (l Layout) awaits(ring Ring, self uint64) bool {
	return slices.ContainsFunc(l.awaited, func(region partition.ID) bool { return ring == Global || region == l.regionOf(self) })
}

// acrossDatacenters puts each datacenter's first node before any second one, and so on.
func acrossDatacenters(nodes []config.Node) []config.Node {
	slices.SortFunc(nodes, func(a, b config.Node) int { return cmp.Compare(a.ID, b.ID) })
	seen, turn := map[string]int{}, map[config.NodeID]int{}
	for _, node := range nodes {
		turn[node.ID] = seen[node.Datacenter]
		seen[node.Datacenter]++
	}
	slices.SortStableFunc(nodes, func(a, b config.Node) int { return cmp.Compare(turn[a.ID], turn[b.ID]) })
	return nodes
}

// Members returns the voters and learners that one of a replica's rings should have.
// A region that is joining only learns from the global ring, and one that is leaving is out of it.
func (l Layout) Members(ring Ring, self uint64) raftlog.Members {
	var voting [][]config.Node
	var learning []config.Node
	for _, region := range l.regions {
		switch {
		case ring == Regional && region.ID == l.regionOf(self), ring == Global && region.Stage == config.Active:
			voting = append(voting, region.Nodes)
		case ring == Global && region.Stage == config.Joining:
			learning = append(learning, region.Nodes...)
		}
	}
	members := raftlog.Members{Version: l.Version}
	for i, votes := range spreadVotes(voting) {
		for _, node := range voting[i][:votes] {
			members.Voters = append(members.Voters, MemberOf(node))
		}
		learning = append(learning, voting[i][votes:]...)
	}
	for _, node := range learning {
		members.Learners = append(members.Learners, MemberOf(node))
	}
	slices.Sort(members.Voters)
	slices.Sort(members.Learners)
	return members
}

// votesBeside counts the voters in a member's region.
func (l Layout) votesBeside(members raftlog.Members, member uint64) (votes int) {
	for _, voter := range members.Voters {
		if l.regionOf(voter) == l.regionOf(member) {
			votes++
		}
	}
	return votes
}

// outlivesARegion reports whether a majority is left without any one region.
func (l Layout) outlivesARegion(members raftlog.Members) bool {
	return !slices.ContainsFunc(members.Voters, func(voter uint64) bool { return 2*l.votesBeside(members, voter) >= len(members.Voters) })
}

// isLopsided reports whether one region can commit by itself.
func (l Layout) isLopsided(members raftlog.Members) bool {
	return slices.ContainsFunc(members.Voters, func(voter uint64) bool { return 2*l.votesBeside(members, voter) > len(members.Voters) })
}

// spreadVotes deals votes to the regions in turn. Of three or more regions, none gets half.
func spreadVotes(regions [][]config.Node) []int {
	votes, total := make([]int, len(regions)), 0
	for round := range maxVoters {
		for i, nodes := range regions {
			if round < len(nodes) && total < maxVoters {
				votes[i]++
				total++
			}
		}
	}
	for len(regions) >= 3 && 2*slices.Max(votes) >= total {
		votes[slices.Index(votes, slices.Max(votes))]--
		total--
	}
	return votes
}

// rank is a voter's turn to stand for election, from 0. It is -1 for a learner.
func (l Layout) rank(voters []uint64, self uint64) int {
	others := slices.DeleteFunc(slices.Clone(voters), l.isPreferred)
	preferred := slices.DeleteFunc(slices.Clone(voters), func(id uint64) bool { return !l.isPreferred(id) })
	return slices.Index(append(preferred, others...), self)
}

func (l Layout) isPreferred(id uint64) bool { return l.regionOf(id) == l.Preferred }
