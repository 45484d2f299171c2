package clientcore

import (
	"context"
	"errors"
	"sync"
	"syscall"
	"time"

	"globalfs/internal/config"
	"globalfs/internal/pace"
	"globalfs/internal/rpc"
)

const (
	retryDelay = 50 * time.Millisecond
	// What a replica may take beyond the time that it says it keeps a call.
	nearSlack = time.Second
	farSlack  = 3 * time.Second
	// What has failed for this long is known to be unreachable: calls give up after a fresh look.
	unreachableAfter = 10 * time.Second
	// An outage that nothing has confirmed for this long may be over.
	outageMemory = 10 * time.Second
)

// outage tracks a run of failures.
type outage struct{ since, latest time.Time }

// extend notes a failure that is known to be of the given age, and reports whether the outage is a long one.
func (o *outage) extend(age time.Duration) bool {
	now := time.Now()
	if began := now.Add(-age); now.Sub(o.latest) > outageMemory || began.Before(o.since) {
		o.since = began
	}
	o.latest = now
	return now.Sub(o.since) > unreachableAfter
}

// replicas are the metadata servers of one region. Reads stay with one of them until it fails, and
// updates go to the one that leads.
type replicas struct {
	client *Client
	region string
	peers  []*rpc.Peer
	ids    []config.NodeID
	slack  time.Duration

	mu             sync.Mutex
	reader, writer int
	shunned        *rpc.Peer
	shunnedAt      time.Time
	outage         outage
	failure        error
}

func newReplicas(c *Client, region config.Region) *replicas {
	r := &replicas{client: c, region: region.Name, slack: farSlack}
	if region.ID == c.options.Region {
		r.slack = nearSlack
	}
	for _, node := range region.Nodes {
		if node.Metadata {
			r.peers = append(r.peers, rpc.NewPeer(node.AddressFor(c.options.Region), c.options.Credentials.ClientTLS(node.Name)))
			r.ids = append(r.ids, node.ID)
		}
	}
	r.reader = int(c.id) % len(r.peers)
	r.writer = r.reader
	return r
}

func (r *replicas) close() {
	for _, peer := range r.peers {
		peer.Close()
	}
}

func (r *replicas) forReading() *rpc.Peer {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.peers[r.reader]
}

func (r *replicas) forWriting() *rpc.Peer {
	r.mu.Lock()
	defer r.mu.Unlock()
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
	return code == rpc.CodeInvalid || code == rpc.CodeDenied
}

// ask calls one replica after another until one answers. The call must be safe to repeat, and a
// replica may keep it for the given time.
func ask[Req, Reply any](ctx context.Context, r *replicas, method rpc.Method[Req, Reply], request *Req, kept time.Duration) (*Reply, error) {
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
		r.avoid(peer)
		if unreachable && failures > 1 || time.Since(start) > patience {
			return nil, errors.Join(syscall.EHOSTUNREACH, err)
		}
		if failures >= len(r.peers) && !pace.Sleep(ctx, retryDelay) {
			return nil, ctx.Err()
		}
	}
}
