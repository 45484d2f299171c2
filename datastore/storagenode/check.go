package storagenode

import (
	"context"
	"errors"

	"globalfs/datastore/storagenode/internal/disk"
	"globalfs/internal/wire/blockwire"
	"globalfs/partition"
)

const (
	// One call reads about this much, so that it ends well within its caller's patience.
	bytesPerCheck = 16 << 20
	// What a read or a write of a block costs at the least, in bytes of sequential work.
	minBlockCost = 8 << 10
)

var errWrongBytes = errors.New("the bytes do not match the name")

func (n *Node) check(_ context.Context, request *blockwire.GetRequest) (*blockwire.CheckReply, error) {
	names, err := n.parseNames(request.Partition, request.Names)
	if err != nil {
		return nil, err
	}
	reply, began := &blockwire.CheckReply{}, n.term()
	for i, cost := 0, 0; i < len(names) && cost < bytesPerCheck; i++ {
		presence, size := n.inspect(disk.Key{Partition: partition.ID(request.Partition), Name: names[i]})
		reply.Presence, cost = append(reply.Presence, presence), cost+max(size, minBlockCost)
	}
	reply.Version = n.versionSince(began)
	return reply, nil
}

// doubt takes no reader's word for damage.
func (n *Node) doubt(ctx context.Context, request *blockwire.GetRequest) (*blockwire.Empty, error) {
	_, err := n.check(ctx, request)
	return &blockwire.Empty{}, err
}

// inspect verifies a copy, and has it mended if it is damaged.
func (n *Node) inspect(key disk.Key) (presence blockwire.Presence, size int) {
	buffer := disk.NewBuffer()
	defer buffer.Release()
	b, err := n.readVerified(key, buffer)
	switch {
	case err == nil:
		return blockwire.Presence_HELD, len(b.Data)
	case errors.Is(err, disk.ErrAbsent):
		return blockwire.Presence_ABSENT, 0
	}
	n.reportDamage(key, err)
	return blockwire.Presence_DAMAGED, len(b.Data)
}

// readVerified fails with disk.ErrAbsent, or with how the copy is damaged.
func (n *Node) readVerified(key disk.Key, buffer *disk.Buffer) (disk.Stored, error) {
	b, err := n.store.Get(key.Partition, key.Name, buffer)
	if err == nil && !b.Verify() {
		err = errWrongBytes
	}
	return b, err
}

func (n *Node) reportDamage(key disk.Key, cause error) {
	n.log.Error("found a damaged block", "partition", key.Partition, "block", key.Name, "error", cause)
	if err := n.store.SetDamaged(key, true); err != nil {
		n.log.Error("cannot note a damaged block", "error", err)
	}
	n.noticeDamage()
}

func (n *Node) noticeDamage() {
	if n.store.DamagedCount() > 0 {
		signal(n.damageFound)
	}
}
