package metareplica

import (
	"globalfs/internal/cluster/config"
	"globalfs/internal/cluster/peers"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/metarpc"
	"globalfs/partition"
)

// neighbours are the other replicas, over real connections.
type neighbours struct {
	*peers.Set
	cluster *config.Live
	self    config.Node
}

func newNeighbours(c Config) neighbours {
	return neighbours{peers.New(c.Cluster, c.Self.Region, c.Credentials), c.Cluster, c.Self}
}

func (n neighbours) TellOwnRegion(gossip *metawire.Gossip) {
	n.tell(gossip, func(region partition.ID) bool { return region == n.self.Region })
}

func (n neighbours) TellOtherRegions(gossip *metawire.Gossip) {
	n.tell(gossip, func(region partition.ID) bool { return region != n.self.Region })
}

func (n neighbours) tell(gossip *metawire.Gossip, concerns func(partition.ID) bool) {
	for _, region := range n.cluster.Now().Regions {
		for _, node := range region.Nodes {
			if concerns(region.ID) && node.Metadata && node.ID != n.self.ID {
				metarpc.Gossip.Send(n.To(node), gossip)
			}
		}
	}
}
