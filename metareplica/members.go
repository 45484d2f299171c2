package metareplica

import (
	"context"
	"errors"

	"globalfs/internal/cluster/roster"
	"globalfs/internal/rpc"
	"globalfs/internal/wire/metawire"
	"globalfs/internal/wire/rosterwire"
	"globalfs/multicast"
	"globalfs/partition"
)

// ChangeMembers puts the next roster in the global log. One with a later format version upgrades the cluster.
func (r *Replica) ChangeMembers(ctx context.Context, change *rosterwire.Change) (*rosterwire.ChangeReply, error) {
	if err := roster.Check(change.Roster); err != nil {
		return nil, rpc.Errorf(rpc.CodeInvalid, "%v", err)
	}
	done, err := r.commit(ctx, partition.Global, &metawire.Action{ChangeMembers: change})
	if errors.Is(err, multicast.ErrNoLeader) {
		return nil, r.unavailable("has no leader")
	}
	if err != nil {
		return nil, err
	}
	r.mu.RLock()
	defer r.mu.RUnlock()
	return &rosterwire.ChangeReply{Roster: r.machine.Roster(), Placed: done.Placed}, nil
}
