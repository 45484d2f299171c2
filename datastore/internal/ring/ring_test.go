package ring

import (
	"encoding/binary"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"globalfs/datastore/block"
	"globalfs/internal/cluster/config"
)

func nameOf(i int) (name block.Name) {
	binary.BigEndian.PutUint64(name[:], uint64(i))
	return name
}

func homes(r *Ring, i int) (ids []config.NodeID) {
	for _, node := range r.Route(1, nameOf(i)).Homes() {
		ids = append(ids, r.nodes[node].ID)
	}
	return ids
}

func TestRandomRegions(t *testing.T) {
	const keys = 2000
	for seed := range uint64(25) {
		random := rand.New(rand.NewPCG(seed, 0))
		nodes, datacenters := make([]config.Node, 2+random.IntN(10)), map[string]bool{}
		for i := range nodes {
			nodes[i] = config.Node{ID: config.NodeID(random.Uint64()), Datacenter: fmt.Sprint(random.IntN(4))}
			datacenters[nodes[i].Datacenter] = true
		}
		copies := 1 + random.IntN(3)
		r, smaller := New(nodes, copies), New(nodes[1:], copies)
		backwards := slices.Clone(nodes)
		slices.Reverse(backwards)
		reordered, held := New(backwards, copies), make([]float64, len(nodes))
		for i := range keys {
			route, used := r.Route(1, nameOf(i)), map[string]bool{}
			for _, node := range route.Homes() {
				used[nodes[node].Datacenter] = true
				held[node] += 1.0 / keys
			}
			if len(used) != len(route.Homes()) || len(used) != min(copies, len(datacenters)) {
				t.Fatalf("seed %d: homes %v are in %d datacenters", seed, route.Homes(), len(used))
			}
			if len(slices.Compact(slices.Sorted(slices.Values(route.Nodes)))) != len(route.Nodes) {
				t.Fatalf("seed %d: route %v repeats a node", seed, route.Nodes)
			}
			if !slices.Equal(homes(r, i), homes(reordered, i)) {
				t.Fatalf("seed %d: placement depends on the order of the nodes", seed)
			}
			for _, id := range homes(r, i) {
				if id != nodes[0].ID && !slices.Contains(homes(smaller, i), id) {
					t.Fatalf("seed %d: removing one node moved another's copy", seed)
				}
			}
		}
		for node, share := range r.Shares() {
			if math.Abs(share-held[node]) > 0.05 {
				t.Errorf("seed %d: a node has %.2f of the blocks, and a share of %.2f", seed, held[node], share)
			}
		}
	}
}

func TestPlacementIsEvenAndPinned(t *testing.T) {
	var nodes []config.Node
	for i := range 9 {
		nodes = append(nodes, config.Node{ID: config.NodeID(i + 1), Datacenter: fmt.Sprint(i % 3)})
	}
	r := New(nodes, 3)
	if shares := r.Shares(); slices.Max(shares) > 1.2/3 {
		t.Errorf("shares are %.2f", shares)
	}
	if got := fmt.Sprint(homes(r, 0), homes(r, 1), homes(r, 2)); got != "[3 2 1] [6 1 5] [6 7 5]" {
		t.Errorf("homes are %s", got)
	}
}
