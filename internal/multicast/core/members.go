package core

import (
	"cmp"
	"slices"

	"globalfs/internal/config"
	"globalfs/internal/multicast/raftlog"
	"globalfs/internal/partition"
)

const maxVoters = 9

// Layout is where the metadata replicas of a cluster are.
type Layout struct {
	Regions   map[uint64]partition.ID // of each replica
	Preferred partition.ID            // where the global leader should be

	byRegion [][]config.Node // in order of region id; each in the order in which they get a vote
}

// NewLayout places the nodes that hold metadata. The order of the cluster file decides only the preferred region.
func NewLayout(cluster *config.Cluster) Layout {
	layout := Layout{Regions: map[uint64]partition.ID{}}
	for _, region := range cluster.Regions {
		nodes := slices.DeleteFunc(slices.Clone(region.Nodes), func(n config.Node) bool { return !n.Metadata })
		if len(nodes) == 0 {
			continue
		}
		if len(layout.byRegion) == 0 {
			layout.Preferred = region.ID
		}
		for _, node := range nodes {
			layout.Regions[uint64(node.ID)] = region.ID
		}
		layout.byRegion = append(layout.byRegion, acrossDatacenters(nodes))
	}
	slices.SortFunc(layout.byRegion, func(a, b []config.Node) int { return cmp.Compare(a[0].Region, b[0].Region) })
	return layout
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

// Members returns the voters and learners of one of a replica's rings.
func (l Layout) Members(ring Ring, self uint64) raftlog.Members {
	regions := l.byRegion
	if ring == Regional {
		regions = slices.DeleteFunc(slices.Clone(regions), func(nodes []config.Node) bool {
			return nodes[0].Region != l.Regions[self]
		})
	}
	members := raftlog.Members{Owner: self}
	for i, votes := range spreadVotes(regions) {
		for k, node := range regions[i] {
			if k < votes {
				members.Voters = append(members.Voters, uint64(node.ID))
			} else {
				members.Learners = append(members.Learners, uint64(node.ID))
			}
		}
	}
	slices.Sort(members.Voters)
	slices.Sort(members.Learners)
	return members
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

func (l Layout) isPreferred(id uint64) bool { return l.Regions[id] == l.Preferred }
