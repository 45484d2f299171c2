package swarm

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"globalfs/datastore/block"
	"globalfs/internal/base/pace"
	"globalfs/internal/rpc"
	"globalfs/internal/wire/peerwire"
)

const (
	// A mount answers within this time even if it has nothing to give yet, so that silence means trouble.
	answerWait = 750 * time.Millisecond
	maxUploads = 16
)

// uploads bounds what a mount sends: how many blocks at once, and how many bytes a second.
type uploads struct {
	slots        chan struct{}
	rate         int64
	count, bytes atomic.Uint64

	mu   sync.Mutex
	free time.Time // when the rate allows the next to start
}

func newUploads(rate int64) *uploads {
	return &uploads{slots: make(chan struct{}, maxUploads), rate: rate}
}

// book returns how long an upload must wait for the rate, or false if that is past the deadline.
func (u *uploads) book(size int, deadline time.Time) (time.Duration, bool) {
	if u.rate == 0 {
		return 0, true
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.free.After(deadline) {
		return 0, false
	}
	wait := max(0, time.Until(u.free))
	u.free = time.Now().Add(wait + time.Duration(size)*time.Second/time.Duration(u.rate))
	return wait, true
}

// admit returns the share that a caller has proved the name of, and a reply with this side's proof.
// Without the name, a caller can't tell whether the mount has the block.
func (s *Swarm) admit(ctx context.Context, r *peerwire.BlockRequest) (share, *peerwire.BlockReply, bool) {
	binding, err := rpc.Binding(ctx)
	if err != nil || len(r.Tag) != peerwire.TagSize {
		return share{}, &peerwire.BlockReply{}, false
	}
	found, known := s.shares.get(peerwire.Tag(r.Tag))
	if !isProof(r.Proof, found.name, askerLabel, binding) || !known {
		return share{}, &peerwire.BlockReply{}, false
	}
	return found, &peerwire.BlockReply{Proof: prove(found.name, holderLabel, binding)}, true
}

func (s *Swarm) answerAsk(ctx context.Context, r *peerwire.BlockRequest) (*peerwire.BlockReply, error) {
	found, reply, admitted := s.admit(ctx, r)
	if !admitted {
		return reply, nil
	}
	// A later fetch than the one that the caller was told of may be waiting for the caller.
	if found.attempt != 0 && found.attempt == r.Attempt {
		select {
		case <-found.fetched:
		case <-time.After(answerWait):
			reply.State = peerwire.State_FETCHING
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	if s.options.Cache.Contains(found.name) {
		reply.State = peerwire.State_READY
	}
	return reply, nil
}

func (s *Swarm) answerGet(ctx context.Context, r *peerwire.BlockRequest) (*peerwire.BlockReply, error) {
	found, reply, admitted := s.admit(ctx, r)
	if !admitted {
		return reply, nil
	}
	var b block.Block
	if b, reply.State = s.upload(ctx, found.name); reply.State == peerwire.State_READY {
		reply.Salt, reply.Data = b.Salt[:], b.Data
	}
	return reply, nil
}

func (s *Swarm) upload(ctx context.Context, name block.Name) (block.Block, peerwire.State) {
	u, deadline := s.uploads, time.Now().Add(answerWait)
	select {
	case u.slots <- struct{}{}:
		rpc.WhenSent(ctx, func() { <-u.slots })
	case <-time.After(answerWait):
		return block.Block{}, peerwire.State_BUSY
	case <-ctx.Done():
		return block.Block{}, peerwire.State_BUSY
	}
	b, cached := s.options.Cache.Get(name)
	if !cached {
		return b, peerwire.State_ABSENT
	}
	if wait, booked := u.book(len(b.Data), deadline); !booked || wait > 0 && !pace.Sleep(ctx, wait) {
		return b, peerwire.State_BUSY
	}
	u.count.Add(1)
	u.bytes.Add(uint64(len(b.Data)))
	return b, peerwire.State_READY
}
