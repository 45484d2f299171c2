// Package maintenance runs an operator's jobs on a live cluster: collecting garbage now, and checking
// that every block is there. It needs an admin's credentials, and registers nowhere.
package maintenance

import (
	"context"
	"fmt"
	"time"

	"globalfs/internal/admin/progress"
	"globalfs/internal/cluster/config"
	"globalfs/internal/cluster/discovery"
	"globalfs/internal/cluster/pki"
	"globalfs/internal/cluster/roster"
	"globalfs/internal/rpc"
	"globalfs/partition"
)

// A region whose replicas all refuse is asked again for this long, which outlasts an election.
const (
	patience   = 15 * time.Second
	retryDelay = 200 * time.Millisecond
)

// Cluster is the way to a cluster's replicas.
type Cluster struct {
	Meter *progress.Meter // shows how far a job has got, unless it is nil
	// OnSweep, unless it is nil, is called as a sweep of a region begins, and what it returns as that ends.
	OnSweep func(region string) (end func())

	config      *config.Cluster
	credentials *pki.Credentials
	replicas    map[partition.ID][]*rpc.Peer
	finder      *discovery.Finder // nil if the caller has its own
}

// LoadAdmin reads a cluster file and an admin's credentials.
func LoadAdmin(file string) (*config.Cluster, *pki.Credentials, error) {
	cluster, err := config.Load(file)
	if err != nil {
		return nil, nil, err
	}
	credentials, err := pki.LoadClient(cluster.Credentials)
	if err == nil && !credentials.Identity().Role.Covers(pki.RoleAdmin) {
		err = fmt.Errorf("this needs an admin's certificate; put admin.pem in %s", cluster.Credentials)
	}
	return cluster, credentials, err
}

// Open asks the nodes of a cluster file who the members are.
func Open(ctx context.Context, file string) (*Cluster, error) {
	cluster, credentials, err := LoadAdmin(file)
	if err != nil {
		return nil, err
	}
	finder := discovery.Start(discovery.Options{File: cluster, Credentials: credentials})
	var members *roster.Roster
	if cluster, err = finder.Find(ctx); err == nil {
		members, err = roster.Newest(ctx, cluster, credentials)
	}
	if err != nil {
		finder.Close()
		return nil, err
	}
	c := Connect(roster.View(cluster, members), credentials)
	c.finder = finder
	return c, nil
}

// Connect dials each node at its own address when it is first needed.
func Connect(cluster *config.Cluster, credentials *pki.Credentials) *Cluster {
	c := &Cluster{config: cluster, credentials: credentials, replicas: map[partition.ID][]*rpc.Peer{}}
	for _, region := range cluster.Regions {
		for _, node := range region.Servers() {
			c.replicas[node.Region] = append(c.replicas[node.Region], rpc.NewPeer(node.Address, credentials.ClientTLS(node.Name)))
		}
	}
	return c
}

// Close ends the connections.
func (c *Cluster) Close() {
	if c.finder != nil {
		c.finder.Close()
	}
	for _, peers := range c.replicas {
		for _, peer := range peers {
			peer.Close()
		}
	}
}

func (c *Cluster) partitions() []partition.ID {
	ids := []partition.ID{partition.Global}
	for _, region := range c.config.Active().Regions {
		ids = append(ids, region.ID)
	}
	return ids
}

// holders returns the regions that have a partition.
func (c *Cluster) holders(id partition.ID) []partition.ID {
	if id == partition.Global {
		return c.partitions()[1:]
	}
	return []partition.ID{id}
}

// ask calls the replicas of some regions, one after another, until one answers.
func ask[Req, Reply any](ctx context.Context, c *Cluster, regions []partition.ID, method rpc.Method[Req, Reply], request *Req) (reply *Reply, err error) {
	for start := time.Now(); ; {
		for _, region := range regions {
			for _, peer := range c.replicas[region] {
				reply, err = method.Call(ctx, peer, request)
				if code := rpc.CodeOf(err); err == nil || ctx.Err() != nil || code != 0 && code != rpc.CodeUnavailable {
					return reply, err
				}
			}
		}
		if time.Since(start) > patience {
			return nil, err
		}
		select {
		case <-time.After(retryDelay):
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}
