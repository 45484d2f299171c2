package storagenode

import (
	"context"
	"encoding/binary"
	"slices"

	"globalfs/datastore/block"
	"globalfs/datastore/storagenode/internal/disk"
	"globalfs/internal/rpc"
	"globalfs/internal/wire/blockwire"
	"globalfs/partition"
)

// The entries that a walk over the index takes at a time.
const pageSize = 2048

// sweep deletes the garbage in one range of marks.
func (n *Node) sweep(ctx context.Context, request *blockwire.SweepRequest) (*blockwire.SweepReply, error) {
	if err := n.checkPartition(request.Partition); err != nil {
		return nil, err
	}
	live, err := parseMarks(request)
	if err != nil {
		return nil, err
	}
	reply := &blockwire.SweepReply{}
	defer func() {
		if reply.Blocks > 0 {
			n.ledger.reviewDebts()
			signal(n.garbageMade)
		}
	}()
	from := new(block.Name)
	binary.BigEndian.PutUint64(from[:], uint64(request.First))
	for from != nil && markOf(*from) <= uint64(request.Last) {
		if err := ctx.Err(); err != nil {
			return nil, diskFailure(err)
		}
		var page []disk.Listed
		if page, from, err = n.store.Page(partition.ID(request.Partition), *from, pageSize); err != nil {
			return nil, diskFailure(err)
		}
		garbage := slices.DeleteFunc(page, func(l disk.Listed) bool {
			_, isLive := slices.BinarySearch(live, markOf(l.Name))
			return isLive || l.Stamp >= uint64(request.Before) || markOf(l.Name) > uint64(request.Last)
		})
		blocks, bytes, err := n.store.Delete(garbage)
		reply.Blocks, reply.Bytes = reply.Blocks+int64(blocks), reply.Bytes+int64(bytes)
		if err != nil {
			return nil, diskFailure(err)
		}
	}
	return reply, nil
}

func markOf(name block.Name) uint64 { return binary.BigEndian.Uint64(name[:]) }

// parseMarks is strict, because a live mark that a search overlooks loses a block.
func parseMarks(request *blockwire.SweepRequest) ([]uint64, error) {
	if len(request.Live)%blockwire.MarkSize != 0 {
		return nil, rpc.Errorf(rpc.CodeInvalid, "a mark has %d bytes", blockwire.MarkSize)
	}
	marks := make([]uint64, 0, len(request.Live)/blockwire.MarkSize)
	least := uint64(request.First)
	for encoded := range slices.Chunk(request.Live, blockwire.MarkSize) {
		mark := binary.BigEndian.Uint64(encoded)
		if mark < least || mark > uint64(request.Last) {
			return nil, rpc.Errorf(rpc.CodeInvalid, "the live marks must ascend, within the range of the sweep")
		}
		marks, least = append(marks, mark), mark
	}
	return marks, nil
}
