package storagenode

import (
	"context"
	"slices"

	"globalfs/datastore/block"
	"globalfs/datastore/internal/fleet"
	"globalfs/internal/cluster/config"
	"globalfs/internal/rpc"
	"globalfs/internal/wire/blockwire"
	"globalfs/partition"
)

// list tells another node which of the blocks here it should hold too.
func (n *Node) list(_ context.Context, request *blockwire.ListRequest) (*blockwire.ListReply, error) {
	if err := n.checkPartition(request.Partition); err != nil {
		return nil, err
	}
	t, p := n.term(), partition.ID(request.Partition)
	reply := &blockwire.ListReply{Version: n.versionSince(t)}
	if reply.Version != request.Version {
		return reply, nil
	}
	region, holder := t.locate(p, config.NodeID(request.Holder))
	if region == nil || len(request.Start) != blockwire.NameSize {
		return nil, rpc.Errorf(rpc.CodeInvalid, "a listing needs a name to start at, and a node that keeps partition %d", p)
	}
	n.filler.heardFrom(region.Members[holder])
	dead := make([]bool, len(region.Members))
	for i, m := range region.Members {
		dead[i] = slices.Contains(request.Dead, int64(m.ID))
	}
	page, next, err := n.store.Page(p, block.Name(request.Start), pageSize)
	if err != nil {
		return nil, diskFailure(err)
	}
	for _, l := range page {
		// A region that has stood in for a keeper looks after its own copies, and fetches no others.
		if (region == t.Own || t.Keeps(region, p, l.Name)) && slices.Contains(region.Holders(region.Route(p, l.Name), dead), holder) {
			reply.Names, reply.Stamps = append(reply.Names, l.Name[:]...), append(reply.Stamps, int64(l.Stamp))
		}
	}
	if next != nil {
		reply.Resume = next[:]
	}
	return reply, nil
}

// locate returns the region of a node that keeps p, and its index there; or nil.
func (t *term) locate(p partition.ID, id config.NodeID) (*fleet.Region, int) {
	for _, region := range t.Keepers(p) {
		if m := region.Member(id); m != nil {
			return region, slices.Index(region.Members, m)
		}
	}
	return nil, 0
}
