// Package ring places the blocks of one region on its nodes, by consistent hashing.
// Placement follows from the nodes' ids, datacenters and stages alone, so every process computes the same.
// It is pure, and knows nothing of which nodes are up.
package ring

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"math"
	"slices"

	"github.com/cespare/xxhash/v2"

	"globalfs/datastore/block"
	"globalfs/internal/cluster/config"
	"globalfs/partition"
)

const pointsPerNode = 128

// Route lists the nodes that a block is put on, as indexes into the ring's nodes.
// Blocks with equal routes share one Route value, so its address can group them.
type Route struct {
	// Nodes has the homes, then the spares that stand in for homes that are down.
	// No two homes share a datacenter, unless the route is crowded.
	Nodes []int
	// Search is Nodes and then all the others, which may have a copy from before a change of members.
	Search  []int
	copies  int
	crowded bool
}

// Homes returns the nodes where the block belongs.
func (r *Route) Homes() []int { return r.Nodes[:r.copies] }

// Ring is the placement of one region. It never changes.
type Ring struct {
	nodes  []config.Node
	copies int
	points []point // sorted
	placed []int   // the nodes that have points

	datacenters int
	own         ownCopies
}

type point struct {
	position uint64
	node     int
	route    *Route // of the keys after the point before, up to this one
}

// New returns the ring of some nodes, of which there must be at least one.
// Leaving nodes get no blocks, unless all are leaving.
func New(nodes []config.Node, copies int) *Ring {
	r := &Ring{nodes: nodes}
	datacenters := map[string]bool{}
	anyStays := slices.ContainsFunc(nodes, func(n config.Node) bool { return n.Stage != config.Leaving })
	for i, node := range nodes {
		if node.Stage == config.Leaving && anyStays {
			continue
		}
		r.placed = append(r.placed, i)
		datacenters[node.Datacenter] = true
		for n := range uint32(pointsPerNode) {
			seed := binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint64(nil, uint64(node.ID)), n)
			r.points = append(r.points, point{position: xxhash.Sum64(seed), node: i})
		}
	}
	slices.SortFunc(r.points, func(a, b point) int {
		return cmp.Or(cmp.Compare(a.position, b.position), cmp.Compare(nodes[a.node].ID, nodes[b.node].ID))
	})
	r.copies, r.datacenters = max(1, min(copies, len(datacenters))), len(datacenters)

	routes := map[string]*Route{}
	for i := range r.points {
		order := r.walk(i, r.walk(i, nil))
		key := fmt.Sprint(order)
		if routes[key] == nil {
			routes[key] = r.newRoute(order)
		}
		r.points[i].route = routes[key]
	}
	return r
}

func (r *Ring) newRoute(order []int) *Route {
	search := slices.Clone(order)
	for node := range r.nodes {
		if !slices.Contains(order, node) {
			search = append(search, node)
		}
	}
	return &Route{Nodes: search[:len(order):len(order)], Search: search, copies: r.copies}
}

// walk appends to chosen the next nodes from a point on: up to r.copies new ones, in different datacenters.
func (r *Ring) walk(start int, chosen []int) []int {
	first := len(chosen)
	for step := 0; step < len(r.points) && len(chosen) < min(first+r.copies, len(r.placed)); step++ {
		node := r.points[(start+step)%len(r.points)].node
		sameDatacenter := func(other int) bool { return r.nodes[other].Datacenter == r.nodes[node].Datacenter }
		if !slices.Contains(chosen, node) && !slices.ContainsFunc(chosen[first:], sameDatacenter) {
			chosen = append(chosen, node)
		}
	}
	return chosen
}

// Copies returns how many homes a block usually has.
func (r *Ring) Copies() int { return r.copies }

// Places reports whether a node is given any blocks.
func (r *Ring) Places(node int) bool { return slices.Contains(r.placed, node) }

// PlacesLike reports whether both rings give each block the same nodes.
func (r *Ring) PlacesLike(other *Ring) bool {
	return r.copies == other.copies && slices.EqualFunc(r.placed, other.placed, func(a, b int) bool {
		return r.nodes[a].ID == other.nodes[b].ID && r.nodes[a].Datacenter == other.nodes[b].Datacenter
	})
}

// Route returns where a block is kept.
func (r *Ring) Route(p partition.ID, name block.Name) *Route {
	var key [2 + len(name)]byte
	binary.BigEndian.PutUint16(key[:], uint16(p))
	class := name.Class()
	if key[2] = class.Group; class.Group == 0 {
		copy(key[2:], name[:])
	}
	i, _ := slices.BinarySearchFunc(r.points, xxhash.Sum64(key[:]), func(p point, position uint64) int {
		return cmp.Compare(p.position, position)
	})
	if i %= len(r.points); class.Copies > 0 {
		return r.routeFor(i, int(class.Copies))
	}
	return r.points[i].route
}

// Holders returns the nodes of a route that should hold its blocks while some are dead, by index.
// They are as many as its homes if enough are alive, and in as many datacenters as can be.
func (r *Ring) Holders(route *Route, dead []bool) []int {
	if !slices.ContainsFunc(route.Homes(), func(node int) bool { return dead[node] }) {
		return route.Homes()
	}
	var holders []int
	for _, apart := range []bool{true, false} {
		for _, node := range route.Nodes {
			clashes := func(other int) bool {
				return other == node || apart && r.nodes[other].Datacenter == r.nodes[node].Datacenter
			}
			if len(holders) < route.copies && !dead[node] && !slices.ContainsFunc(holders, clashes) {
				holders = append(holders, node)
			}
		}
	}
	return holders
}

// Shares returns, for each node, the fraction of all blocks that it is a home of.
func (r *Ring) Shares() []float64 {
	shares := make([]float64, len(r.nodes))
	before := r.points[len(r.points)-1].position
	for _, p := range r.points {
		for _, node := range p.route.Homes() {
			shares[node] += float64(p.position-before) / math.MaxUint64
		}
		before = p.position
	}
	return shares
}
