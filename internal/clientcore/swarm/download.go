package swarm

import (
	"context"
	"errors"
	"fmt"
	"time"

	"globalfs/datastore/block"
	"globalfs/internal/base/pace"
	"globalfs/internal/rpc"
	"globalfs/internal/wire/peerwire"
)

const watchInterval = 250 * time.Millisecond

var (
	errAbsent = errors.New("it has not got the block")
	errBusy   = errors.New("it is busy")

	errLie    = errors.New("it lied")
	errSilent = errors.New("it does not answer")
	errSlow   = errors.New("it takes too long")
)

// download gets a block from one peer, and waits for it if the peer is still fetching it.
func (s *Swarm) download(f *Fetch, source *peerwire.Source) (block.Block, error) {
	peer, giveBack := s.peers.use(source.Mount)
	defer giveBack()
	ctx, cancel := context.WithCancelCause(s.life)
	defer cancel(nil)
	s.workers.Go(func() { cancel(watch(ctx, peer, f.lane.timings.patience)) })
	b, err := s.converse(ctx, peer, f, source.Attempt)
	if err != nil && ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	return b, err
}

// watch returns why a call should be given up. It counts ticks, so a pause of this process is not the peer's fault.
func watch(ctx context.Context, peer *rpc.Peer, patience func() time.Duration) error {
	received := peer.Received()
	var waited, silent time.Duration
	for pace.Sleep(ctx, watchInterval) {
		waited, silent = waited+watchInterval, silent+watchInterval
		if now := peer.Received(); now != received {
			received, silent = now, 0
		}
		if limit := patience(); silent >= limit/2 {
			return errSilent
		} else if waited >= limit {
			return errSlow
		}
	}
	return nil
}

func (s *Swarm) converse(ctx context.Context, peer *rpc.Peer, f *Fetch, attempt int64) (block.Block, error) {
	binding, err := peer.Binding(ctx)
	if err != nil {
		return block.Block{}, err
	}
	request := &peerwire.BlockRequest{Tag: f.tag[:], Proof: prove(f.Name, askerLabel, binding), Attempt: attempt}
	exchange := func(method rpc.Method[peerwire.BlockRequest, peerwire.BlockReply]) (*peerwire.BlockReply, error) {
		switch reply, err := method.Call(ctx, peer, request); {
		case err != nil:
			return nil, err
		case reply.State == peerwire.State_ABSENT:
			return nil, errAbsent
		case !isProof(reply.Proof, f.Name, holderLabel, binding):
			return nil, fmt.Errorf("%w: it does not know the block's name", errLie)
		default:
			return reply, nil
		}
	}
	// Bytes are asked for only once both sides have shown their proofs.
	for {
		asked := time.Now()
		reply, err := exchange(peerwire.Ask)
		if err != nil {
			return block.Block{}, err
		} else if reply.State == peerwire.State_READY {
			break
		}
		pace.Sleep(ctx, watchInterval-time.Since(asked)) // for a peer that answers without waiting
	}
	reply, err := exchange(peerwire.Get)
	if err != nil {
		return block.Block{}, err
	} else if reply.State != peerwire.State_READY {
		return block.Block{}, errBusy
	}
	b := block.Block{Name: f.Name, Data: reply.Data}
	if copy(b.Salt[:], reply.Salt); !b.Verify() {
		return block.Block{}, fmt.Errorf("%w: it sent wrong bytes", errLie)
	}
	s.downloaded.Add(uint64(len(b.Data)))
	return b, nil
}
