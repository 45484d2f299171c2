package config

import (
	"cmp"
	"context"
	"sync"
	"sync/atomic"

	"globalfs/internal/base/broadcast"
)

// Live is a cluster whose members may change. It is safe for concurrent use.
type Live struct {
	now     atomic.Pointer[Cluster]
	mu      sync.Mutex
	changed broadcast.Signal
}

// NewLive starts from the given cluster.
func NewLive(cluster *Cluster) *Live {
	l := &Live{}
	l.now.Store(cluster)
	return l
}

// Now returns the newest cluster that is known. It is never modified.
func (l *Live) Now() *Cluster { return l.now.Load() }

// Adopt takes a cluster if its version is newer, or else its format, and reports whether it was.
func (l *Live) Adopt(cluster *Cluster) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if now := l.Now(); cmp.Or(cmp.Compare(cluster.Version, now.Version), cmp.Compare(cluster.Format, now.Format)) <= 0 {
		return false
	}
	l.now.Store(cluster)
	l.changed.Send()
	return true
}

// Changed returns a channel that the next change closes. Call it before Now.
func (l *Live) Changed() <-chan struct{} { return l.changed.Next() }

// Follow calls use with the cluster, and again after each change, until ctx ends. It may skip versions.
func (l *Live) Follow(ctx context.Context, use func(*Cluster)) {
	for ctx.Err() == nil {
		changed := l.Changed()
		use(l.Now())
		select {
		case <-changed:
		case <-ctx.Done():
		}
	}
}
