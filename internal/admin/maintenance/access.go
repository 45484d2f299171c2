package maintenance

import (
	"globalfs/datastore"
	"globalfs/internal/cluster/config"
	"globalfs/internal/rpc"
	"globalfs/partition"
)

// Members returns the cluster without the regions that are joining or leaving.
func (c *Cluster) Members() *config.Cluster { return c.config.Active() }

// Replicas returns the connections to a region's metadata replicas.
func (c *Cluster) Replicas(region partition.ID) []*rpc.Peer { return c.replicas[region] }

// Blocks returns a way to the datastore from a region. The caller closes it.
func (c *Cluster) Blocks(region partition.ID) *datastore.Client {
	return datastore.NewClient(config.NewLive(c.config), region, c.credentials)
}
