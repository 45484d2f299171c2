package metareplica

import (
	"globalfs/internal/metarpc"
	"globalfs/internal/rpc"
	"globalfs/internal/wire/metawire"
)

// peers are the connections to a replica's Neighbours.
type peers struct {
	near, far []*rpc.Peer // the other replicas of this region, and those of other regions
}

func newPeers(c Config) *peers {
	p := &peers{}
	for _, node := range c.Cluster.Nodes() {
		if !node.Metadata || node.ID == c.Self.ID {
			continue
		}
		peer := rpc.NewPeer(node.AddressFor(c.Self.Region), c.Credentials.ClientTLS(node.Name))
		if node.Region == c.Self.Region {
			p.near = append(p.near, peer)
		} else {
			p.far = append(p.far, peer)
		}
	}
	return p
}

func (p *peers) TellOwnRegion(gossip *metawire.Gossip)    { tell(p.near, gossip) }
func (p *peers) TellOtherRegions(gossip *metawire.Gossip) { tell(p.far, gossip) }

func tell(peers []*rpc.Peer, gossip *metawire.Gossip) {
	for _, peer := range peers {
		metarpc.Gossip.Send(peer, gossip)
	}
}

func (p *peers) close() {
	for _, peer := range append(p.near, p.far...) {
		peer.Close()
	}
}
