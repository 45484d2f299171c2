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

	"globalfs/internal/cluster/config"
	"globalfs/internal/cluster/pki"
	"globalfs/internal/wire/blockwire"
	"globalfs/partition"
)

// How long Close lets copies and settlements finish. Nodes make up for those that it cuts short.
const closeGrace = time.Second

// ErrClosed is the failure of work that starts after Close.
var ErrClosed = errors.New("the datastore is closed")

// Fleet is the storage nodes of a cluster, as seen from one region.
type Fleet struct {
	// LocalPut takes the place of the network for the node Self, which is this process. Set both before the first call.
	LocalPut func(*blockwire.PutRequest) (*blockwire.PutReply, error)
	Self     config.NodeID

	// Sent counts the block bytes of puts and relays.
	Sent atomic.Uint64

	from        partition.ID
	credentials *pki.Credentials
	life        context.Context
	end         context.CancelFunc

	view     atomic.Pointer[View]
	adopting sync.Mutex

	mu      sync.Mutex
	running int
	idle    chan struct{} // made by Close, and closed when nothing runs any more
}

// New returns a fleet that has dialled nobody yet.
func New(cluster *config.Cluster, from partition.ID, credentials *pki.Credentials) *Fleet {
	f := &Fleet{from: from, credentials: credentials}
	f.life, f.end = context.WithCancel(context.Background())
	f.view.Store(f.newView(cluster, &View{}))
	return f
}

// View returns the members that the fleet was last told of.
func (f *Fleet) View() *View { return f.view.Load() }

// Adopt returns the view of a cluster, or of a newer one. It fails the calls to nodes that have gone or moved.
func (f *Fleet) Adopt(cluster *config.Cluster) *View {
	if v := f.View(); v.Version >= cluster.Version {
		return v
	}
	f.adopting.Lock()
	defer f.adopting.Unlock()
	old := f.View()
	if old.Version >= cluster.Version || f.life.Err() != nil {
		return old
	}
	v := f.newView(cluster, old)
	f.view.Store(v)
	for _, m := range old.Members() {
		if v.Member(m.ID) != m {
			m.close()
		}
	}
	return v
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
	f.adopting.Lock()
	defer f.adopting.Unlock()
	for _, m := range f.View().Members() {
		m.close()
	}
}
