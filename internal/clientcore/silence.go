package clientcore

import (
	"context"
	"errors"
	"slices"
	"time"

	"globalfs/internal/base/pace"
	"globalfs/internal/rpc"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/metarpc"
	"globalfs/partition"
)

const (
	// A replica that has kept a call for this long is asked whether it is still there.
	probeInterval = metarpc.FollowWait
	// One that was not is passed over for this long, in which the others still name it as their leader.
	shunTime = 3 * time.Second
)

// attempt returns the context for one call, which a replica may keep for the given time. It ends early if
// the replica goes silent: a process that is paused closes no connection.
func (r *replicas) attempt(ctx context.Context, peer *rpc.Peer, kept time.Duration) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithTimeout(ctx, kept+r.slack)
	if kept <= probeInterval {
		return ctx, cancel
	}
	watcher := time.AfterFunc(probeInterval, func() {
		for ctx.Err() == nil {
			// If its neighbour is silent too, it is the link or this machine that is slow.
			if errors.Is(r.probe(ctx, peer), context.DeadlineExceeded) && r.probe(ctx, r.neighbourOf(peer)) == nil {
				r.shun(peer)
				cancel()
			}
			pace.Sleep(ctx, probeInterval)
		}
	})
	return ctx, func() {
		watcher.Stop()
		cancel()
	}
}

// probe makes a call that a replica answers at once.
func (r *replicas) probe(ctx context.Context, peer *rpc.Peer) error {
	ctx, cancel := context.WithTimeout(ctx, r.slack)
	defer cancel()
	_, err := metarpc.Read.Call(ctx, peer, &metawire.ReadRequest{Partition: int16(partition.Global)})
	return err
}

func (r *replicas) neighbourOf(peer *rpc.Peer) *rpc.Peer {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.peers[r.after(slices.Index(r.peers, peer))]
}

func (r *replicas) shun(peer *rpc.Peer) {
	r.mu.Lock()
	r.shunned, r.shunnedAt = peer, time.Now()
	r.mu.Unlock()
	r.avoid(peer)
}

// isShunned needs r.mu.
func (r *replicas) isShunned(i int) bool {
	return r.peers[i] == r.shunned && time.Since(r.shunnedAt) < shunTime
}

// after needs r.mu, and returns the replica to try after another.
func (r *replicas) after(i int) int {
	if i = (i + 1) % len(r.peers); r.isShunned(i) {
		return (i + 1) % len(r.peers)
	}
	return i
}
