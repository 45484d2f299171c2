package metareplica

import (
	"context"
	"time"

	"globalfs/internal/rpc"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/metarpc"
	"globalfs/metareplica/state"
	"globalfs/partition"
)

const (
	leaseTick  = time.Second
	leaseTicks = int(metarpc.CutLease / leaseTick)
)

var errCutClosed = rpc.Errorf(rpc.CodeInvalid, "the cluster heard nothing of this command for %v, and gave it up", metarpc.CutLease)

func (r *Replica) drain(ctx context.Context, request *metawire.PartitionRequest) (*metawire.Empty, error) {
	id, err := r.served(request.Partition)
	if err == nil {
		err = r.pass(ctx, id)
	}
	if err == nil {
		err = r.drainHolders(ctx, id)
	}
	return &metawire.Empty{}, err
}

func (r *Replica) stepCut(ctx context.Context, step *metawire.StepCut) (*metawire.Cut, error) {
	if len(step.Pinned) > int(partition.MaxID)+1 {
		return nil, rpc.Errorf(rpc.CodeInvalid, "the cut names more partitions than there can be")
	}
	// After the barrier, a cut that is not here has never been opened, or has been closed.
	if err := r.pass(ctx, partition.Global); err != nil {
		return nil, err
	}
	r.mu.RLock()
	open, full, before := r.machine.Cut(step.ID) != nil, len(r.machine.Cuts()) == state.MaxCuts, r.machine.Global.Index()
	r.mu.RUnlock()
	switch {
	case open:
	case step.Step == metawire.CutStep_CLOSE:
		return &metawire.Cut{}, nil
	case step.Step != metawire.CutStep_OPEN:
		return nil, errCutClosed
	case full:
		return nil, rpc.Errorf(rpc.CodeInvalid, "%d backups or restores are running, which is the limit", state.MaxCuts)
	}
	if err := r.propose(partition.Global, &metawire.Action{StepCut: step}); err != nil {
		return nil, r.unavailable("can't propose: " + err.Error())
	}
	var reply metawire.Cut
	if !r.await(ctx, &r.applied, metarpc.CommitWait, func() bool {
		cut := r.machine.Cut(step.ID)
		if cut == nil || step.Step == metawire.CutStep_CLOSE {
			return cut == nil && step.Step == metawire.CutStep_CLOSE
		}
		reply = cut.Cut
		return cut.Renewed > before
	}) {
		return nil, r.unavailable("did not see the proposal commit")
	}
	return &reply, nil
}

func (r *Replica) readCut(ctx context.Context, request *metawire.ReadCutRequest) (*metawire.ReadCutReply, error) {
	id, err := r.served(request.Partition)
	if err == nil {
		err = r.reach(ctx, partition.Global, partition.Vector{request.Cut.Index})
	}
	if err != nil {
		return nil, err
	}
	r.mu.RLock()
	cut := r.machine.Cut(request.Cut.ID)
	r.mu.RUnlock()
	switch {
	case cut == nil || cut.Index != request.Cut.Index:
		return nil, errCutClosed
	case !cut.Readable():
		return nil, r.unavailable("has restarted since the command began")
	}
	if page := cut.Read(id, request.Cursors); page != nil {
		return page, nil
	}
	return nil, rpc.Errorf(rpc.CodeInvalid, "partition %d lacks an inode that was asked for", id)
}

// closeAbandonedCuts keeps a backup that has died from holding up collection.
func (r *Replica) closeAbandonedCuts(ctx context.Context) {
	var watched leases
	for r.sleep(ctx, leaseTick) {
		r.mu.RLock()
		cuts := r.machine.Cuts()
		r.mu.RUnlock()
		if !r.leads(partition.Global) {
			cuts = nil
		}
		for _, id := range watched.tick(cuts) {
			_ = r.propose(partition.Global, &metawire.Action{StepCut: &metawire.StepCut{ID: id, Step: metawire.CutStep_CLOSE}}) // the next tick tries again
		}
	}
}

// leases counts for how many ticks each cut has been seen unchanged, by the index of its last renewal.
type leases map[int64]int

func (l *leases) tick(cuts []*metawire.Cut) (expired []metawire.CutID) {
	next := leases{}
	for _, cut := range cuts {
		if next[cut.Renewed] = (*l)[cut.Renewed] + 1; next[cut.Renewed] > leaseTicks {
			expired = append(expired, cut.ID)
		}
	}
	*l = next
	return expired
}
