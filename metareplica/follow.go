package metareplica

import (
	"context"
	"slices"

	"globalfs/internal/rpc"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/metarpc"
	"globalfs/metareplica/namespace"
	"globalfs/metareplica/state"
	"globalfs/partition"
)

func (r *Replica) Follow(ctx context.Context, request *metawire.FollowRequest) (*metawire.FollowReply, error) {
	if err := r.checkDisk(); err != nil {
		return nil, err
	}
	admitted, err := r.admitReport(ctx, request.Client, request.Open)
	if err == nil {
		err = checkRegistrations(request.RegisteredIn)
	}
	if err != nil {
		return nil, err
	}
	joining := request.Regional == 0
	if joining {
		if err := r.pass(ctx, r.config.Self.Region); err != nil {
			return nil, err
		}
	} else {
		if admitted {
			r.acknowledge(request)
		}
		r.await(ctx, &r.changed, metarpc.FollowWait, func() bool { return r.changes.last() > request.Regional })
	}

	r.mu.RLock()
	defer r.mu.RUnlock()
	local, global := r.machine.Local, r.machine.Global
	if local.Index() < request.Regional {
		return nil, r.unavailable("is behind the client")
	}
	events, known := r.changes.after(request.Regional)
	reply := &metawire.FollowReply{
		Regional: local.Index(), GlobalIndex: global.Index(), Reset: joining || !known, Leader: r.regionalLeader(),
		Standings: []*metawire.Standing{standing(global, request.Client, request.Open), standing(local, request.Client, request.Open)},
	}
	if reply.Reset {
		return reply, nil
	}
	for _, e := range events {
		for _, change := range e.changes {
			if change.By == request.Client {
				change.What |= metawire.Own
			}
			reply.Changes = append(reply.Changes, &change.Change)
		}
	}
	return reply, nil
}

// acknowledge records how far a follower has got. If another client's update may be waiting for that,
// the other replicas are told at once; otherwise the next round of gossip will do.
func (r *Replica) acknowledge(request *metawire.FollowRequest) {
	region := r.config.Self.Region
	local := &metawire.Report{Partition: int16(region), Client: request.Client, Seen: request.Regional, Open: request.Open, Stamp: request.RegionalStamp}
	global := &metawire.Report{Partition: int16(partition.Global), Client: request.Client, Seen: request.GlobalIndex, Stamp: request.GlobalStamp}
	local.RegisteredIn, global.RegisteredIn = request.RegisteredIn, request.RegisteredIn

	var localAwaited, globalAwaited bool
	r.mu.RLock()
	global.Open = r.withoutLocal(request.Open, request.GlobalIndex)
	events, known := r.changes.after(r.contacts.seen(region, request.Client))
	for _, e := range events {
		if e.index <= request.Regional && e.mayBeAwaitedOf(request.Client) {
			localAwaited, globalAwaited = localAwaited || !e.global, globalAwaited || e.global
		}
	}
	r.mu.RUnlock()

	r.contacts.hear(local, global)
	r.gossip.pass(local, localAwaited || !known)
	r.gossip.pass(global, globalAwaited || !known)
}

// withoutLocal needs r.mu, and returns the open inodes that other regions must hear of. Local work must not show
// on the WAN. If this replica has not seen as much of the global log as the client, it can't tell what is local.
func (r *Replica) withoutLocal(open []namespace.Ino, seen int64) []namespace.Ino {
	local, global := r.machine.Local, r.machine.Global
	return slices.DeleteFunc(slices.Clone(open), func(ino namespace.Ino) bool {
		inode := local.Inode(ino)
		return global.Index() >= seen && inode != nil && namespace.ExtraOf(inode).Away == nil && global.Inode(ino) == nil
	})
}

func checkRegistrations(partitions []int16) error {
	if len(partitions) > int(partition.MaxID)+1 {
		return rpc.Errorf(rpc.CodeInvalid, "a client can't be registered in %d partitions", len(partitions))
	}
	return nil
}

func (e event) mayBeAwaitedOf(follower metawire.ClientID) bool {
	return len(e.changes) == 0 || slices.ContainsFunc(e.changes, func(c state.Change) bool { return c.By != follower })
}

func (r *Replica) Heartbeat(ctx context.Context, report *metawire.Report) (*metawire.Standing, error) {
	id, err := r.served(report.Partition)
	if err == nil {
		err = checkRegistrations(report.RegisteredIn)
	}
	if err != nil {
		return nil, err
	}
	admitted, err := r.admitReport(ctx, report.Client, report.Open)
	if err != nil {
		return nil, err
	}
	r.mu.RLock()
	defer r.mu.RUnlock()
	if admitted {
		kept := *report
		if id == partition.Global {
			kept.Open = r.withoutLocal(report.Open, report.Seen)
		}
		r.contacts.hear(&kept)
		r.gossip.pass(&kept, false)
	}
	return standing(r.machine.Partition(id), report.Client, report.Open), nil
}

func standing(p *state.Partition, client metawire.ClientID, open []namespace.Ino) *metawire.Standing {
	s := &metawire.Standing{Partition: int16(p.ID()), Index: p.Index(), Epoch: p.Epoch(), Recalled: p.Recalled(client), Destinations: p.Destinations()}
	s.Destinations = append(s.Destinations, p.LockDestinations(client)...)
	if c := p.Client(client); c != nil {
		s.Registration, s.Lapses = c.Registration, c.Lapses
	}
	for _, ino := range open {
		inode := p.Inode(ino)
		if inode == nil {
			continue
		}
		found := &metawire.OpenInode{Ino: ino, Partition: s.Partition, Version: inode.Version}
		if home, away := namespace.Away(inode); away {
			found.Partition = int16(home)
		} else if grant := p.Holder(inode); grant != nil && grant.Holder != client {
			found.Version = -1
		}
		s.Open = append(s.Open, found)
	}
	return s
}
