// Package fleet is how one process, a client or a storage node, reaches the cluster's storage nodes.
// It owns the connections, remembers who is down, bounds what is in flight to each node, and makes
// the copies of a put within its own region. Every call ends in bounded time. It knows no disk.
package fleet

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"globalfs/internal/block"
	"globalfs/internal/config"
	"globalfs/internal/datastore/internal/ring"
	"globalfs/internal/partition"
	"globalfs/internal/pki"
)

// How long Close lets copies and settlements finish. Nodes make up for those that it cuts short.
const closeGrace = time.Second

// ErrClosed is the failure of work that starts after Close.
var ErrClosed = errors.New("the datastore is closed")

// Fleet is the storage nodes of a cluster, as seen from one region.
type Fleet struct {
	Own    *Region   // nil if the own region has no storage node
	Others []*Region // those that have one

	// Sent counts the block bytes of puts and relays.
	Sent atomic.Uint64

	life context.Context
	end  context.CancelFunc

	mu      sync.Mutex
	running int
	idle    chan struct{} // made by Close, and closed when nothing runs any more
}

// Region is the storage nodes of one region, and their ring.
type Region struct {
	ID      partition.ID
	Name    string
	Members []*Member // in the order of the ring's indexes
	*ring.Ring
}

// New returns a fleet that has dialled nobody yet.
func New(cluster *config.Cluster, from partition.ID, credentials *pki.Credentials) *Fleet {
	f := &Fleet{}
	f.life, f.end = context.WithCancel(context.Background())
	for _, configured := range cluster.Regions {
		region := &Region{ID: configured.ID, Name: configured.Name}
		var nodes []config.Node
		for _, node := range configured.Nodes {
			if node.Blocks {
				nodes = append(nodes, node)
				region.Members = append(region.Members, newMember(f, region, node, from, credentials))
			}
		}
		if len(nodes) == 0 {
			continue
		}
		region.Ring = ring.New(nodes, cluster.Copies)
		if region.ID == from {
			f.Own = region
		} else {
			f.Others = append(f.Others, region)
		}
	}
	return f
}

// Regions returns the regions that have storage nodes, the own one first.
func (f *Fleet) Regions() []*Region {
	if f.Own == nil {
		return f.Others
	}
	return append([]*Region{f.Own}, f.Others...)
}

// Region returns nil unless the region exists and has storage nodes.
func (f *Fleet) Region(id partition.ID) *Region {
	if f.Own != nil && f.Own.ID == id {
		return f.Own
	}
	for _, region := range f.Others {
		if region.ID == id {
			return region
		}
	}
	return nil
}

// Member returns nil unless the node is one of the region's.
func (r *Region) Member(id config.NodeID) *Member {
	for _, m := range r.Members {
		if m.ID == id {
			return m
		}
	}
	return nil
}

// LiveHome returns the first home of a block that is not known to be down, or else its first.
func (r *Region) LiveHome(p partition.ID, name block.Name) *Member {
	homes := r.Route(p, name).Homes()
	for _, i := range homes {
		if !r.Members[i].Suspect() {
			return r.Members[i]
		}
	}
	return r.Members[homes[0]]
}

// Distance returns the shortest round trip seen to the region, or 0 before the first.
func (r *Region) Distance() time.Duration {
	var least time.Duration
	for _, m := range r.Members {
		if d := time.Duration(m.roundTrip.Load()); d > 0 && (least == 0 || d < least) {
			least = d
		}
	}
	return least
}

// background runs work that may outlive its caller, and must return soon after f.life ends.
// It reports false if the fleet is closed.
func (f *Fleet) background(work func()) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.idle != nil && f.running == 0 {
		return false
	}
	f.running++
	go func() {
		work()
		f.mu.Lock()
		defer f.mu.Unlock()
		if f.running--; f.running == 0 && f.idle != nil {
			close(f.idle)
		}
	}()
	return true
}

// Close waits briefly for background work, stops the rest, and closes the connections.
func (f *Fleet) Close() {
	f.mu.Lock()
	if f.idle == nil {
		f.idle = make(chan struct{})
		if f.running == 0 {
			close(f.idle)
		}
	}
	f.mu.Unlock()
	select {
	case <-f.idle:
	case <-time.After(closeGrace):
	}
	f.end()
	<-f.idle
	for _, region := range f.Regions() {
		for _, m := range region.Members {
			m.close()
		}
	}
}
