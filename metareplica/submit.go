package metareplica

import (
	"context"
	"errors"
	"time"

	"globalfs/internal/rpc"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/metarpc"
	"globalfs/metareplica/state"
	"globalfs/multicast"
	"globalfs/partition"
)

// A proposal can be lost with its leader, so a call that waits for one checks this often who leads.
const leaderCheckInterval = 100 * time.Millisecond

func (r *Replica) RegisterClient(ctx context.Context, request *metawire.RegisterRequest) (*metawire.RegisterReply, error) {
	id, err := r.served(request.Partition)
	if err == nil {
		err = r.admitClient(ctx, id, request.Who.Client)
	}
	if err != nil {
		return nil, err
	}
	if len(request.Who.Description) > metarpc.MaxDescription {
		return nil, rpc.Errorf(rpc.CodeInvalid, "the client's description is over the limit of %d bytes", metarpc.MaxDescription)
	}
	request.Who.Holder = rpc.Caller(ctx).Name
	if _, err := r.commit(ctx, id, &metawire.Action{RegisterClient: request.Who}); err != nil {
		return nil, r.unavailable("can't register the client: " + err.Error())
	}
	r.mu.RLock()
	defer r.mu.RUnlock()
	c := r.machine.Partition(id).Client(request.Who.Client)
	if c == nil {
		return nil, rpc.Errorf(rpc.CodeUnavailable, "the registration was refused or replaced")
	} else if c.Who.Holder != request.Who.Holder {
		return nil, errAnothersClient
	}
	return &metawire.RegisterReply{Progress: r.progress(id), State: &metawire.ClientState{
		Who: c.Who, Registration: c.Registration, NextSequence: c.NextSequence, Inos: new(*c.Inos), Live: c.Live, Lapses: c.Lapses,
	}}, nil
}

func (r *Replica) Submit(ctx context.Context, request *metawire.SubmitRequest) (*metawire.SubmitReply, error) {
	batch := request.Batch
	id, err := r.served(request.Partition)
	if err == nil {
		// The vector is merged into the state, so check both of the entries that can be checked here.
		err = r.reach(ctx, r.config.Self.Region, batch.Vector)
	}
	if err == nil {
		err = r.checkBatch(batch)
	}
	if err == nil {
		err = r.confine(ctx, id, batch)
	}
	if err != nil {
		return nil, err
	}
	r.mindRoom(id, batch)
	done, err := r.commit(ctx, id, &metawire.Action{Batch: batch})
	if errors.Is(err, multicast.ErrNoLeader) {
		progress := &metawire.Progress{Leader: r.regionalLeader()}
		return &metawire.SubmitReply{Progress: progress, Fate: metawire.Fate_NO_LEADER, Leaderless: int64(r.contacts.leaderless(id))}, nil
	}
	if err != nil {
		return nil, err
	}
	if done.Granted || done.Shared && request.AwaitVisibility {
		r.awaitVisible(ctx, id, partition.Vector(done.progress.Vector).At(id), batch.Client)
	}
	return &metawire.SubmitReply{Progress: done.progress, Fate: done.Fate, Replies: done.Replies}, ctx.Err()
}

// checkBatch keeps out of the log what the state machine can't check: it does not know the founding regions.
func (r *Replica) checkBatch(batch *metawire.Batch) error {
	if len(batch.Commands) > metarpc.MaxBatchCommands || len(batch.Vector) > int(partition.MaxID)+1 {
		return rpc.Errorf(rpc.CodeInvalid, "the batch is over the limit of %d commands, or its vector is too long", metarpc.MaxBatchCommands)
	}
	cluster := r.config.Cluster.Now()
	if cluster.Version > 1 {
		return nil
	}
	var named []partition.ID
	for id, index := range batch.Vector {
		if index != 0 {
			named = append(named, partition.ID(id))
		}
	}
	for _, command := range batch.Commands {
		named = append(named, state.Places(command.Op)...)
	}
	for _, id := range named {
		if _, known := cluster.Region(id); !known && id != partition.Global {
			return rpc.Errorf(rpc.CodeInvalid, "there is no partition %d", id)
		}
	}
	return nil
}

// commit proposes a client's action and waits until it is applied here. After multicast.ErrNoLeader
// it is certain that nothing was proposed.
func (r *Replica) commit(ctx context.Context, id partition.ID, action *metawire.Action) (result, error) {
	if err := r.checkDisk(); err != nil {
		return result{}, err
	}
	key, _ := keyOf(id, action)
	call := r.awaiting.add(key)
	defer r.awaiting.remove(key, call)
	_, term := r.rings.Leader(ringOf(id))
	if err := r.propose(id, action); err != nil {
		return result{}, err
	}
	rpc.Proceed(ctx)
	for range metarpc.CommitWait / leaderCheckInterval {
		if r.clock.Wait(ctx, call.done, r.clock.Now().Add(leaderCheckInterval)) {
			return call.result, nil
		}
		if ctx.Err() != nil {
			return result{}, ctx.Err()
		}
		if _, now := r.rings.Leader(ringOf(id)); now != term || !r.hasLeader(id) {
			return result{}, r.unavailable("lost its leader")
		}
	}
	return result{}, r.unavailable("did not see the proposal commit")
}

func (r *Replica) propose(id partition.ID, action *metawire.Action) error {
	if !r.hasLeader(id) {
		return multicast.ErrNoLeader
	}
	payload, err := r.encodeEntry(action, r.clock.Now())
	if err != nil {
		return err
	}
	if err = r.rings.Propose(ringOf(id), payload); err != nil && !errors.Is(err, multicast.ErrNoLeader) {
		return r.unavailable("can't propose: " + err.Error())
	}
	return err
}

// hasLeader reports whether updates of a partition can commit and come back here. Global ones need the relay too.
func (r *Replica) hasLeader(id partition.ID) bool {
	leader, _ := r.rings.Leader(ringOf(id))
	return leader != 0 && r.regionalLeader() != 0
}

func (r *Replica) AwaitMove(ctx context.Context, request *metawire.MoveRequest) (*metawire.MoveReply, error) {
	if err := r.reach(ctx, partition.Global, request.Vector); err != nil {
		return nil, err
	}
	if err := r.checkClient(ctx, request.Client); err != nil {
		return nil, err
	}
	var reply metawire.MoveReply
	if !r.await(ctx, &r.applied, metarpc.CommitWait, func() (decided bool) {
		decision, undecided := r.machine.Decision(request.Client, request.Move)
		reply.Decision, reply.Progress = decision, r.progress(partition.Global)
		return !undecided
	}) {
		return &reply, nil
	}
	if reply.Decision == nil {
		return nil, rpc.Errorf(rpc.CodeInvalid, "the outcome of the move is no longer known")
	}
	if request.AwaitVisibility && reply.Decision.Verdict == metawire.Verdict_DONE {
		r.awaitVisible(ctx, partition.Global, reply.Decision.Index, request.Client)
	}
	return &reply, ctx.Err()
}
