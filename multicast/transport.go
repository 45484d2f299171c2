package multicast

import (
	"context"

	"globalfs/internal/cluster/config"
	"globalfs/internal/cluster/pki"
	"globalfs/internal/rpc"
	"globalfs/internal/wire/ringwire"
	"globalfs/multicast/core"
)

var (
	exchange = rpc.Notice[ringwire.Batch]{ID: rpc.MethodID(ringwire.Method_EXCHANGE), Role: pki.RoleNode}

	putCheckpoint = rpc.Method[ringwire.CheckpointChunk, ringwire.ChunkStored]{
		ID: rpc.MethodID(ringwire.Method_PUT_CHECKPOINT), Role: pki.RoleNode,
	}
)

// Register adds the methods by which the other members reach this node.
func (n *Node) Register(server *rpc.Server) {
	exchange.Handle(server, n.receiveBatch)
	putCheckpoint.Handle(server, n.receiveChunk)
}

// caller returns the node that made a call, if its certificate is that of the member it claims to be.
func (n *Node) caller(ctx context.Context, claimed int64) (config.Node, bool) {
	node, known := n.cluster.Now().Node(core.NodeOf(uint64(claimed)))
	return node, known && node.Metadata && node.Name == rpc.Caller(ctx).Name
}

func (n *Node) receiveBatch(ctx context.Context, encoded *ringwire.Batch) {
	if _, ok := n.caller(ctx, encoded.Sender); !ok {
		n.log.Debug("dropped messages from a stranger", "certificate", rpc.Caller(ctx).Name, "claims", encoded.Sender)
		return
	}
	batch, err := decodeBatch(encoded)
	if err != nil {
		n.log.Warn("dropped malformed messages", "from", encoded.Sender, "error", err)
		return
	}
	n.drive(func(replica *core.Replica) { replica.Receive(batch) })
}
