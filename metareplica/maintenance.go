package metareplica

import (
	"bytes"
	"context"
	"slices"
	"time"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/state"
	"globalfs/partition"
)

const (
	// Each step of expiring garbage gives up after this long, which outlasts the lapse of a silent client.
	stepPatience = 45 * time.Second
	stepInterval = 250 * time.Millisecond
	// A page of references is as many as one call can check.
	pageReferences = 2048
)

func (r *Replica) ExpireGarbage(ctx context.Context, request *metawire.PartitionRequest) (*metawire.Progress, error) {
	id, err := r.served(request.Partition)
	if err != nil {
		return nil, err
	}
	for _, step := range []func(context.Context, partition.ID) error{r.pass, r.awaitTidy, r.drainHolders, r.reapOrphans, r.startEpochs} {
		if err := step(ctx, id); err != nil {
			return nil, err
		}
	}
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.progress(id), nil
}

// until repeats a look at a partition, and proposes what that returns, until it says that it is done.
func (r *Replica) until(ctx context.Context, id partition.ID, waitingFor string, look func(*state.Partition) (next *metawire.Action, done bool)) error {
	for start := r.clock.Now(); r.clock.Now().Sub(start) < stepPatience; {
		r.mu.RLock()
		next, done := look(r.machine.Partition(id))
		r.mu.RUnlock()
		if done {
			return nil
		}
		if next != nil {
			_ = r.propose(id, next) // the next look tries again
		}
		if !r.sleep(ctx, stepInterval) {
			return ctx.Err()
		}
	}
	return r.unavailable("gave up waiting for " + waitingFor)
}

// awaitTidy waits until the partition's extents are just those of its files.
func (r *Replica) awaitTidy(ctx context.Context, id partition.ID) error {
	return r.until(ctx, id, "a placed tree to be tidied", func(p *state.Partition) (*metawire.Action, bool) { return nil, !p.Untidy() })
}

// drainHolders has the mounts commit the deletions that they have not sent yet.
func (r *Replica) drainHolders(ctx context.Context, id partition.ID) error {
	var newest metawire.GrantID
	return r.until(ctx, id, "mounts to commit what they have written back", func(p *state.Partition) (next *metawire.Action, done bool) {
		grants := p.Grants()
		if newest == 0 && len(grants) > 0 {
			newest = grants[len(grants)-1].ID
		}
		grants = slices.DeleteFunc(grants, func(g metawire.Grant) bool { return g.ID > newest || !r.contacts.mayAnswer(id, g.Holder) })
		if slices.ContainsFunc(grants, func(g metawire.Grant) bool { return !g.Recalled }) {
			next = &metawire.Action{Recall: &metawire.Recall{Everything: true}}
		}
		return next, len(grants) == 0
	})
}

// reapOrphans waits for the leader to reap the files that have been removed and are not open.
func (r *Replica) reapOrphans(ctx context.Context, id partition.ID) error {
	var through int64
	return r.until(ctx, id, "every mount to see what was removed", func(p *state.Partition) (*metawire.Action, bool) {
		if through == 0 {
			through = p.Index()
		}
		reap := &metawire.Reap{Through: through, Keep: r.openElsewhere(p).open}
		r.contacts.eachLive(p, func(k *contact) { reap.Keep = append(reap.Keep, k.open...) })
		count, _ := p.Reapable(reap)
		return nil, count == 0
	})
}

func (r *Replica) startEpochs(ctx context.Context, id partition.ID) error {
	var goal int64
	return r.until(ctx, id, "the moves into the partition to end", func(p *state.Partition) (*metawire.Action, bool) {
		if goal == 0 {
			goal = p.Epoch() + epochsToExpire
		}
		return &metawire.Action{StartEpoch: &metawire.StartEpoch{Epoch: p.Epoch() + 1}}, p.Epoch() >= goal
	})
}

func (r *Replica) Sweep(ctx context.Context, request *metawire.PartitionRequest) (*metawire.SweepReply, error) {
	id, err := r.served(request.Partition)
	if err == nil {
		err = r.reach(ctx, id, request.Vector)
	}
	if err != nil {
		return nil, err
	}
	swept, err := r.sweep(ctx, id, true)
	return &metawire.SweepReply{Blocks: int64(swept.Blocks), Bytes: int64(swept.Bytes)}, err
}

func (r *Replica) listBlocks(ctx context.Context, request *metawire.ListBlocksRequest) (*metawire.ListBlocksReply, error) {
	id, err := r.served(request.Partition)
	if err == nil && request.Ino == 0 {
		if err = r.pass(ctx, id); err == nil {
			err = r.awaitTidy(ctx, id)
		}
	}
	if err != nil {
		return nil, err
	}
	r.mu.Lock()
	extents := r.machine.Partition(id).Extents()
	r.mu.Unlock()
	reply := &metawire.ListBlocksReply{}
	for ino, extent := range extents.From(request.Ino, request.Offset) {
		if len(reply.References) == pageReferences {
			break
		}
		reply.References = append(reply.References, &metawire.Reference{Ino: ino, Offset: extent.Offset, Block: extent.Block[:]})
	}
	return reply, nil
}

func (r *Replica) describe(ctx context.Context, request *metawire.DescribeRequest) (*metawire.DescribeReply, error) {
	id, err := r.served(request.Partition)
	if err == nil {
		err = r.pass(ctx, id)
	}
	if err != nil {
		return nil, err
	}
	r.mu.RLock()
	defer r.mu.RUnlock()
	p, reference := r.machine.Partition(id), request.Reference
	for extent := range p.ExtentsFrom(reference.Ino, reference.Offset) {
		if bytes.Equal(extent.Block[:], reference.Block) {
			return &metawire.DescribeReply{Current: true, Path: p.Path(reference.Ino)}, nil
		}
	}
	return &metawire.DescribeReply{}, nil
}
