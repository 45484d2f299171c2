package multicast

import (
	"context"

	"globalfs/internal/config"
	"globalfs/internal/multicast/core"
	"globalfs/internal/pki"
	"globalfs/internal/rpc"
	"globalfs/internal/wire/ringwire"
)

var (
	exchange = rpc.Notice[ringwire.Batch]{ID: rpc.MethodID(ringwire.Method_EXCHANGE), Role: pki.RoleNode}

	putCheckpoint = rpc.Method[ringwire.CheckpointChunk, ringwire.ChunkStored]{
		ID: rpc.MethodID(ringwire.Method_PUT_CHECKPOINT), Role: pki.RoleNode,
	}
)

// peer is another member of the global ring.
type peer struct {
	config.Node
	messages *rpc.Peer
	bulk     *rpc.Peer // nil unless it is in this region, where checkpoints go
	// stopTransfer ends the last transfer of a checkpoint to it. It needs the node's lock.
	stopTransfer context.CancelFunc
}

func newPeers(settings Config) map[uint64]*peer {
	peers := map[uint64]*peer{}
	for _, node := range settings.Cluster.Nodes() {
		if !node.Metadata || node.ID == settings.Self.ID {
			continue
		}
		address, secured := node.AddressFor(settings.Self.Region), settings.Credentials.ClientTLS(node.Name)
		p := &peer{Node: node, messages: rpc.NewPeer(address, secured), stopTransfer: func() {}}
		if node.Region == settings.Self.Region {
			p.bulk = rpc.NewPeer(address, secured)
		}
		peers[uint64(node.ID)] = p
	}
	return peers
}

func (p *peer) close() {
	p.messages.Close()
	if p.bulk != nil {
		p.bulk.Close()
	}
}

// Register adds the methods by which the other members reach this node.
func (n *Node) Register(server *rpc.Server) {
	exchange.Handle(server, n.receiveBatch)
	putCheckpoint.Handle(server, n.receiveChunk)
}

// caller returns the member that made a call, if its certificate is that of the node it claims to be.
func (n *Node) caller(ctx context.Context, claimed int64) *peer {
	if p := n.peers[uint64(claimed)]; p != nil && p.Name == rpc.Caller(ctx).Name {
		return p
	}
	return nil
}

func (n *Node) receiveBatch(ctx context.Context, encoded *ringwire.Batch) {
	if n.caller(ctx, encoded.Sender) == nil {
		n.log.Debug("dropped messages from a stranger", "certificate", rpc.Caller(ctx).Name, "claims", encoded.Sender)
		return
	}
	batch, err := decodeBatch(encoded, uint64(n.self))
	if err != nil {
		n.log.Warn("dropped malformed messages", "from", encoded.Sender, "error", err)
		return
	}
	n.drive(func(replica *core.Replica) { replica.Receive(batch) })
}
