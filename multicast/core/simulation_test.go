package core_test

import (
	"math/rand/v2"
	"testing"

	"globalfs/internal/cluster/config"
	"globalfs/multicast/core"
	"globalfs/multicast/disk"
	"globalfs/partition"
)

// simulation runs real replicas on real logs, with the network, the disks and time in its own hands.
type simulation struct {
	t       *testing.T
	random  *rand.Rand
	cluster *config.Cluster
	layout  core.Layout
	nodes   []*node
	network []core.Batch
	cut     func(core.Batch) bool
	history history
	starts  uint64

	regroups, rebuilding bool
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func clusterOf(regionSizes ...int) *config.Cluster {
	cluster, id := &config.Cluster{}, config.NodeID(0)
	for i, size := range regionSizes {
		region := config.Region{ID: partition.ID(i + 1)}
		for range size {
			id++
			region.Nodes = append(region.Nodes, config.Node{ID: id, Region: region.ID, Metadata: true})
		}
		cluster.Regions = append(cluster.Regions, region)
	}
	return cluster
}

func newSimulation(t *testing.T, seed uint64, regionSizes ...int) *simulation {
	cluster := clusterOf(regionSizes...)
	s := &simulation{t: t, random: rand.New(rand.NewPCG(seed, 0)), cluster: cluster, layout: core.NewLayout(cluster), history: newHistory(t)}
	s.heal()
	for _, member := range cluster.Nodes() {
		n := &node{sim: s, id: uint64(member.ID), region: member.Region, layout: s.layout}
		s.nodes = append(s.nodes, n)
		n.start(disk.NewMemory())
	}
	return s
}

func (s *simulation) heal() { s.cut = func(core.Batch) bool { return false } }

// isCut goes by nodes, whatever their incarnations.
func (s *simulation) isCut(batch core.Batch) bool {
	batch.From, batch.To = uint64(core.NodeOf(batch.From)), uint64(core.NodeOf(batch.To))
	return s.cut(batch)
}

func (s *simulation) deliver(batch core.Batch) {
	if !s.isCut(batch) {
		s.nodes[core.NodeOf(batch.To)-1].replica.Receive(batch)
	}
}

// settle does all that is under way, and all that follows, without letting time pass.
func (s *simulation) settle() {
	for busy := true; busy; {
		batches := s.network
		s.network, busy = nil, len(batches) > 0
		for _, batch := range batches {
			s.deliver(batch)
		}
		for _, n := range s.nodes {
			for n.write(core.Regional) || n.write(core.Global) || n.apply() || n.transfer() {
				busy = true
			}
		}
		busy = busy || len(s.network) > 0
	}
}

// runUntil lets time pass on a perfect network, and fails if that takes more ticks than the limit.
func (s *simulation) runUntil(limit int, what string, holds func() bool) {
	s.t.Helper()
	for s.settle(); !holds(); s.run(1) {
		if limit--; limit < 0 {
			s.t.Fatalf("it took too long until %s", what)
		}
	}
}

func (s *simulation) run(ticks int) {
	for range ticks {
		for _, n := range s.nodes {
			n.tick()
			s.settle()
		}
	}
}
