package storagenode

import (
	"context"
	"errors"

	"github.com/apache/thrift/lib/go/thrift"

	"globalfs/datastore/storagenode/internal/disk"
	"globalfs/internal/rpc"
	"globalfs/internal/wire/blockwire"
	"globalfs/partition"
)

// Gets beyond this many wait for their turn, so that a slow disk does not fill the memory with their buffers.
const maxGets = 64

var getMethod = rpc.Method[blockwire.GetRequest, getReply]{ID: blockwire.Get.ID, Role: blockwire.Get.Role}

// getReply gives its buffer back when it has been encoded, which a reply is only once.
type getReply struct {
	blockwire.GetReply
	buffer *disk.Buffer
}

func (r *getReply) Write(ctx context.Context, out thrift.TProtocol) error {
	defer r.buffer.Release()
	return r.GetReply.Write(ctx, out)
}

// get leaves verifying to the reader, who must do it anyway.
func (n *Node) get(ctx context.Context, request *blockwire.GetRequest) (*getReply, error) {
	names, err := n.parseNames(request.Partition, request.Names)
	if err != nil {
		return nil, err
	}
	select {
	case n.reading <- struct{}{}:
		defer func() { <-n.reading }()
	case <-ctx.Done():
		return nil, diskFailure(ctx.Err())
	}
	reply, began := &getReply{buffer: disk.NewBuffer()}, n.term()
	for i, size := 0, 0; i < len(names) && size < blockwire.BatchBytes; i++ {
		b, err := n.store.Get(partition.ID(request.Partition), names[i], reply.buffer)
		held := &blockwire.Copy{Salt: b.Salt[:], Data: b.Data}
		if errors.Is(err, disk.ErrAbsent) {
			held = &blockwire.Copy{Presence: blockwire.Presence_ABSENT}
		} else if err != nil {
			n.reportDamage(disk.Key{Partition: partition.ID(request.Partition), Name: names[i]}, err)
			held = &blockwire.Copy{Presence: blockwire.Presence_DAMAGED}
		}
		reply.Copies, size = append(reply.Copies, held), size+len(b.Data)
	}
	reply.Version = n.versionSince(began)
	return reply, nil
}
