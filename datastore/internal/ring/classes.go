package ring

import (
	"cmp"
	"math"
	"slices"
	"sync"
	"sync/atomic"
)

// ownCopies has the routes of blocks that have their own number of copies. Each is made when it is first needed.
type ownCopies struct {
	once   sync.Once
	orders [][]int // by point
	routes [math.MaxUint8 + 1]atomic.Pointer[[]Route]
}

// routeFor returns the route of a point for a number of copies. With more of them than datacenters, homes share those.
func (r *Ring) routeFor(point, copies int) *Route {
	copies = min(copies, len(r.placed))
	made := &r.own.routes[copies]
	if made.Load() == nil {
		r.own.once.Do(r.makeOrders)
		routes := make([]Route, len(r.points))
		for i, order := range r.own.orders {
			routes[i] = Route{Nodes: order[:len(r.placed):len(r.placed)], Search: order, copies: copies, crowded: copies > r.datacenters}
		}
		made.CompareAndSwap(nil, &routes)
	}
	return &(*made.Load())[point]
}

// makeOrders lists all nodes from each point on: the first of every datacenter, then the second, and so on.
func (r *Ring) makeOrders() {
	for start := range r.points {
		order, rank, met := make([]int, 0, len(r.nodes)), make([]int, len(r.nodes)), map[string]int{}
		for step := 0; len(order) < len(r.placed); step++ {
			if node := r.points[(start+step)%len(r.points)].node; rank[node] == 0 {
				met[r.nodes[node].Datacenter]++
				order, rank[node] = append(order, node), met[r.nodes[node].Datacenter]
			}
		}
		slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(rank[a], rank[b]) })
		r.own.orders = append(r.own.orders, r.newRoute(order).Search)
	}
}

// CopiesOf returns how many homes a block has that asks for a number of copies, or for 0.
func (r *Ring) CopiesOf(asked uint8) int {
	if asked == 0 {
		return r.copies
	}
	return min(int(asked), len(r.placed))
}

// Crowded reports whether some of the homes share a datacenter.
func (r *Route) Crowded() bool { return r.crowded }
