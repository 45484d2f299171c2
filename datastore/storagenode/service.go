package storagenode

import (
	"context"
	"errors"
	"strings"

	"globalfs/datastore/block"
	"globalfs/datastore/internal/fleet"
	"globalfs/datastore/storagenode/internal/disk"
	"globalfs/internal/cluster/pki"
	"globalfs/internal/rpc"
	"globalfs/internal/wire/blockwire"
	"globalfs/partition"
)

func (n *Node) put(sender pki.Identity, request *blockwire.PutRequest) (*blockwire.PutReply, error) {
	if err := n.checkPut(request); err != nil {
		return nil, err
	}
	blocks := make([]disk.Stored, len(request.Blocks))
	for i, b := range request.Blocks {
		blocks[i] = disk.Stored{Block: block.Block{Name: block.Name(b.Name), Data: b.Data}, Stamp: uint64(b.Stamp)}
		if copy(blocks[i].Salt[:], b.Salt); !request.StampOnly && !blocks[i].Verify() {
			return nil, rpc.Errorf(rpc.CodeInvalid, "block %s does not match its name", blocks[i].Name)
		}
	}
	n.gate.RLock()
	defer n.gate.RUnlock()
	t, p := n.term(), partition.ID(request.Partition)
	duty, err := t.admit(p, blocks[0].Name.Class(), request.Version, request.Duty, request.Quorum)
	if err != nil {
		return nil, err
	}
	reply := &blockwire.PutReply{}
	var receipt uint64
	if request.StampOnly {
		reply.Lacking, receipt, err = n.restamp(p, blocks, disk.Duty(duty))
	} else if receipt, err = n.keep(p, blocks, disk.Duty(duty)); err == nil {
		n.noticeSurplus(p, len(blocks), func(i int) block.Name { return blocks[i].Name })
	}
	if err != nil {
		return nil, diskFailure(err)
	}
	if request.WillSettle && request.Version == t.Version && n.ledger.await(receipt, sender, len(blocks)-len(reply.Lacking)) {
		reply.Receipt = int64(receipt)
		return reply, nil
	}
	return reply, diskFailure(n.ledger.assumeWorst(receipt))
}

// restamp is a put of blocks without their bytes. It returns the places of those that the node lacks.
func (n *Node) restamp(p partition.ID, blocks []disk.Stored, duty disk.Duty) (lacking []int32, receipt uint64, err error) {
	names, stamps := make([]block.Name, len(blocks)), make([]uint64, len(blocks))
	for i := range blocks {
		names[i], stamps[i] = blocks[i].Name, blocks[i].Stamp
	}
	held, receipt, err := n.store.Restamp(p, names, stamps, duty)
	for i := range held {
		if !held[i] {
			lacking = append(lacking, int32(i))
		}
	}
	return lacking, receipt, err
}

// relay leaves verifying to the nodes that store the blocks, of which this is usually one.
func (n *Node) relay(ctx context.Context, request *blockwire.PutRequest) (*blockwire.Empty, error) {
	if err := n.checkPut(request); err != nil {
		return nil, err
	}
	err := n.term().StoreHere(ctx, request)
	if err == nil {
		return &blockwire.Empty{}, nil
	}
	code := rpc.CodeUnavailable
	for _, worse := range []rpc.Code{rpc.CodeLacking, rpc.CodeNoSpace} {
		if fleet.HasCode(err, worse) {
			code = worse
		}
	}
	if fleet.IsRefusal(err) {
		code = rpc.CodeInvalid
	}
	return nil, rpc.Errorf(code, "%s", strings.ReplaceAll(err.Error(), "\n", "; "))
}

func (n *Node) offer(ctx context.Context, request *blockwire.OfferRequest) (*blockwire.OfferReply, error) {
	names, err := n.parseNames(request.Partition, request.Names)
	if err != nil {
		return nil, err
	}
	if len(request.Stamps) != len(names) || !validDuty(request.Partition, request.Duty) {
		return nil, rpc.Errorf(rpc.CodeInvalid, "an offer needs a stamp for each name, and a duty that suits its partition")
	}
	stamps := make([]uint64, len(names))
	for i, stamp := range request.Stamps {
		stamps[i] = uint64(stamp)
	}
	p := partition.ID(request.Partition)
	n.gate.RLock()
	defer n.gate.RUnlock()
	duty, err := n.term().admit(p, block.Class{}, request.Version, request.Duty, nil)
	if err != nil {
		return nil, err
	}
	held, receipt, err := n.store.Restamp(p, names, stamps, disk.Duty(duty))
	if err != nil {
		return nil, diskFailure(err)
	}
	reply := &blockwire.OfferReply{Presence: make([]blockwire.Presence, len(names))}
	sender := rpc.Caller(ctx)
	for i, name := range names {
		switch {
		case held[i]:
			reply.Presence[i] = blockwire.Presence_HELD
		case sender.Role != pki.RoleNode || n.claims.take(p, name, sender.Name):
			reply.Presence[i] = blockwire.Presence_ABSENT
		default:
			reply.Presence[i] = blockwire.Presence_EXPECTED
		}
	}
	return reply, diskFailure(n.ledger.assumeWorst(receipt))
}

func (n *Node) has(_ context.Context, request *blockwire.GetRequest) (*blockwire.OfferReply, error) {
	names, err := n.parseNames(request.Partition, request.Names)
	if err != nil {
		return nil, err
	}
	// A put is what mends a damaged copy soonest.
	reply, damaged := &blockwire.OfferReply{Presence: make([]blockwire.Presence, len(names))}, n.store.DamagedCount() > 0
	for i, name := range names {
		if key := (disk.Key{Partition: partition.ID(request.Partition), Name: name}); n.store.Lacks(key) || damaged && n.store.IsDamaged(key) {
			reply.Presence[i] = blockwire.Presence_ABSENT
		}
	}
	return reply, nil
}

func (n *Node) settle(ctx context.Context, request *blockwire.SettleRequest) (*blockwire.Empty, error) {
	n.gate.RLock()
	defer n.gate.RUnlock()
	return &blockwire.Empty{}, diskFailure(n.ledger.settle(rpc.Caller(ctx), request.Settlements))
}

func (n *Node) space(context.Context, *blockwire.Empty) (*blockwire.SpaceReply, error) {
	total, free, err := n.store.Space()
	return &blockwire.SpaceReply{TotalBytes: int64(total), FreeBytes: int64(free)}, err
}

func (n *Node) checkPut(request *blockwire.PutRequest) error {
	for _, b := range request.Blocks {
		if len(b.Name) != blockwire.NameSize || len(b.Salt) != blockwire.NameSize && !request.StampOnly {
			return rpc.Errorf(rpc.CodeInvalid, "a block's name and salt have %d bytes each", blockwire.NameSize)
		}
	}
	if !validDuty(request.Partition, request.Duty) {
		return rpc.Errorf(rpc.CodeInvalid, "duty %d does not suit partition %d", request.Duty, request.Partition)
	}
	return n.checkBatch(request.Partition, len(request.Blocks))
}

func validDuty(p int16, duty blockwire.Duty) bool {
	return duty == blockwire.Duty_NONE || duty == blockwire.Duty_REGION ||
		duty == blockwire.Duty_CLUSTER && partition.ID(p) == partition.Global
}

func (n *Node) checkPartition(p int16) error {
	if id := partition.ID(p); id != partition.Global && id != n.term().Own.ID {
		return rpc.Errorf(rpc.CodeInvalid, "region %s does not keep partition %d", n.term().Own.Name, p)
	}
	return nil
}

func (n *Node) checkBatch(p int16, blocks int) error {
	if err := n.checkPartition(p); err != nil {
		return err
	}
	if blocks == 0 || blocks > blockwire.BatchBlocks {
		return rpc.Errorf(rpc.CodeInvalid, "a call takes 1 to %d blocks, not %d", blockwire.BatchBlocks, blocks)
	}
	return nil
}

func (n *Node) parseNames(p int16, packed []byte) ([]block.Name, error) {
	if len(packed)%blockwire.NameSize != 0 {
		return nil, rpc.Errorf(rpc.CodeInvalid, "a name has %d bytes", blockwire.NameSize)
	}
	if err := n.checkBatch(p, len(packed)/blockwire.NameSize); err != nil {
		return nil, err
	}
	names := make([]block.Name, len(packed)/blockwire.NameSize)
	for i := range names {
		names[i] = block.Name(packed[i*blockwire.NameSize:])
	}
	return names, nil
}

func diskFailure(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, disk.ErrFull):
		return rpc.Errorf(rpc.CodeNoSpace, "%v", err)
	default:
		return rpc.Errorf(rpc.CodeUnavailable, "%v", err)
	}
}
