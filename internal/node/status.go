package node

import (
	"globalfs/internal/cluster/format"
	"globalfs/internal/wire/nodewire"
	"globalfs/multicast"
	"globalfs/partition"
)

func (n *node) status() *nodewire.Status {
	reply := &nodewire.Status{Roster: n.record.live.Now().Version, Storage: string(n.Cluster.Storage), Address: n.Self.Address}
	reply.Format, reply.KnownFormat = n.record.live.Now().Format.Field(), format.Newest.Field()
	if why := n.waiting.Load(); why != nil {
		reply.Waiting = *why
	}
	if replica := n.replica.Load(); replica != nil {
		s := replica.Status()
		reply.Replica = &nodewire.Replica{
			RegionalRing: ringStatus(s.Regional, s.Applied.Regional),
			GlobalRing:   ringStatus(s.Global, s.Applied.Global),
			RegionalRoom: new(nodewire.Room(replica.Room(n.region()))),
			GlobalRoom:   new(nodewire.Room(replica.Room(partition.Global))),
		}
		if replica.DiskHangs() {
			reply.Replica.HungDisk = &n.Self.Dir
		}
	}
	if store := n.store.Load(); store != nil {
		s := store.Status()
		reply.Store = &nodewire.Store{
			BlockBytes: int64(s.BlockBytes), Blocks: int64(s.Blocks), ShortOfCopies: int64(s.ShortOfCopies),
			DiskTotal: int64(s.DiskTotal), DiskFree: int64(s.DiskFree),
			Damaged: int64(s.Damaged), Filling: s.Filling, Repaired: int64(s.Repaired), Scrubbed: int64(s.Scrubbed),
			Settled: s.Settled,
		}
	}
	return reply
}

func ringStatus(ring multicast.RingStatus, applied multicast.Index) *nodewire.Ring {
	return &nodewire.Ring{Leader: int64(ring.Leader), Term: int64(ring.Term), Commit: int64(ring.Commit), Applied: int64(applied), Settled: ring.Settled}
}
