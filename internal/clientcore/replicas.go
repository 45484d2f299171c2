package clientcore

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"globalfs/datastore"
	"globalfs/internal/base/pace"
	"globalfs/internal/cluster/config"
	"globalfs/internal/cluster/peers"
	"globalfs/internal/rpc"
	"globalfs/partition"
)

const (
	retryDelay = 50 * time.Millisecond
	// What a replica may take beyond the time that it says it keeps a call.
	nearSlack = time.Second
	farSlack  = 3 * time.Second
)

// replicas are the metadata servers of one region. Reads stay with one of them until it fails, and
// updates go to the one that leads.
type replicas struct {
	client *Client
	region partition.ID
	slack  time.Duration
	cutOff atomic.Bool // the outage is a long one, and is watched until any replica answers

	mu             sync.Mutex
	known          *config.Cluster // from which these two are
	peers          []*rpc.Peer
	ids            []config.NodeID
	reader, writer int
	shunned        *rpc.Peer
	shunnedAt      time.Time
	outage         outage
	failure        error
}

func newReplicas(c *Client, region partition.ID) *replicas {
	r := &replicas{client: c, region: region, slack: farSlack}
	if region == c.region {
		r.slack = nearSlack
	}
	return r
}

// refresh needs r.mu. A region that has left keeps its last replicas, whose calls fail.
func (r *replicas) refresh() {
	c := r.client
	now := c.cluster.Now()
	if now == r.known {
		return
	}
	r.known = now
	region, _ := now.Region(r.region)
	nodes := region.Servers()
	if len(nodes) == 0 {
		if len(r.peers) == 0 {
			r.peers, r.ids = []*rpc.Peer{peers.Nowhere()}, []config.NodeID{0}
		}
		return
	}
	place := func(current int) int {
		if i := slices.IndexFunc(nodes, func(n config.Node) bool { return len(r.ids) > 0 && n.ID == r.ids[current] }); i >= 0 {
			return i
		}
		return int(c.id) % len(nodes)
	}
	r.reader, r.writer, r.peers, r.ids = place(r.reader), place(r.writer), nil, nil
	for _, node := range nodes {
		r.peers, r.ids = append(r.peers, c.peers.To(node)), append(r.ids, node.ID)
	}
}

func (r *replicas) count() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(r.peers)
}

func (r *replicas) forReading() *rpc.Peer {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.refresh()
	return r.peers[r.reader]
}

func (r *replicas) forWriting() *rpc.Peer {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.refresh()
	return r.peers[r.writer]
}

// avoid moves on from a replica, unless another call has done so already.
func (r *replicas) avoid(peer *rpc.Peer) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, current := range []*int{&r.reader, &r.writer} {
		if r.peers[*current] == peer {
			*current = r.after(*current)
		}
	}
}

// avoidWriting leaves reads where they are: a replica that can't commit may well serve them.
func (r *replicas) avoidWriting(peer *rpc.Peer) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.peers[r.writer] == peer {
		r.writer = r.after(r.writer)
	}
}

func (r *replicas) noteLeader(leader int64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for i, id := range r.ids {
		if id == config.NodeID(leader) && !r.isShunned(i) {
			r.writer = i
		}
	}
}

// noteResult reports whether the region is known to be unreachable.
func (r *replicas) noteResult(err error) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.failure = err; err == nil {
		r.outage = outage{}
		return false
	}
	return r.outage.extend(0)
}

func (r *replicas) lastError() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.failure
}

// isFinal is true of an answer that no other replica, and no later try, would change.
func isFinal(err error) bool {
	code := rpc.CodeOf(err)
	return code == rpc.CodeInvalid || code == rpc.CodeDenied || errors.Is(err, datastore.ErrRefused)
}

// ask calls one replica after another until one answers. The call must be safe to repeat, and a
// replica may keep it for the given time.
func ask[Req, Reply any](ctx context.Context, r *replicas, method rpc.Method[Req, Reply], request *Req, kept time.Duration) (*Reply, error) {
	if r.isStillCutOff(ctx) {
		return nil, cmp.Or(ctx.Err(), errors.Join(syscall.EHOSTUNREACH, r.lastError()))
	}
	start := time.Now()
	for failures := 1; ; failures++ {
		peer := r.forReading()
		attempt, cancel := r.attempt(ctx, peer, kept)
		reply, err := method.Call(attempt, peer, request)
		cancel()
		switch {
		case err != nil && ctx.Err() != nil:
			return nil, ctx.Err()
		case r.client.life.Err() != nil:
			return nil, syscall.ENOTCONN
		case isFinal(err):
			return nil, errors.Join(syscall.EIO, err)
		}
		unreachable := r.noteResult(err)
		if err == nil {
			return reply, nil
		}
		if r.avoid(peer); unreachable {
			r.watchOutage()
		}
		if unreachable && failures > 1 || time.Since(start) > patience {
			return nil, errors.Join(syscall.EHOSTUNREACH, err)
		}
		if failures >= r.count() && !pace.Sleep(ctx, retryDelay) {
			return nil, ctx.Err()
		}
	}
}
