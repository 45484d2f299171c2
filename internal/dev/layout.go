package dev

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"

	"globalfs/internal/cluster/config"
	"globalfs/internal/dev/devdir"
	"globalfs/internal/dev/wan"
	"globalfs/partition"
)

// The bounds and defaults of a new cluster's layout.
const (
	DefaultRegions = 3
	MaxRegions     = 9
	DefaultNodes   = 3
	MaxNodes       = 9
)

const clusterName = "dev"

// layoutOf returns the cluster that the directory holds, or a new one that has no addresses yet.
func layoutOf(dir devdir.Dir, o Options) (*config.Cluster, error) {
	if _, err := os.Lstat(dir.ClusterFile()); errors.Is(err, fs.ErrNotExist) {
		return newLayout(dir, o), nil
	}
	cluster, err := config.Load(dir.ClusterFile())
	if err != nil {
		return nil, err
	}
	if !isDevCluster(cluster) {
		return nil, fmt.Errorf("%s is not a dev cluster's file, and dev would rewrite its addresses; give another directory", dir.ClusterFile())
	}
	regions, nodes := len(cluster.Regions), len(cluster.Regions[0].Nodes)
	if cmp.Or(o.Regions, regions) != regions || cmp.Or(o.Nodes, nodes) != nodes || cmp.Or(o.Storage, cluster.Storage) != cluster.Storage {
		return nil, fmt.Errorf("%s was made with --regions %d --nodes %d --storage %s, which cannot change; leave those flags out, or give another directory",
			dir, regions, nodes, cluster.Storage)
	}
	return cluster, nil
}

func isDevCluster(cluster *config.Cluster) bool {
	unknown := func(r config.Region) bool { return !slices.Contains(wan.Regions, r.Name) }
	remote := func(n config.Node) bool { return !strings.HasPrefix(n.Address, "127.0.0.1:") }
	return cluster.Name == clusterName && cluster.ListsNodes() && !slices.ContainsFunc(cluster.Regions, unknown) && !slices.ContainsFunc(cluster.Nodes(), remote)
}

func newLayout(dir devdir.Dir, o Options) *config.Cluster {
	cluster := &config.Cluster{
		Name: clusterName, Credentials: dir.Join("credentials"), Copies: config.DefaultCopies, Storage: cmp.Or(o.Storage, config.StorageSync),
		Slow: config.DefaultSlow,
	}
	for i, name := range wan.Regions[:cmp.Or(o.Regions, DefaultRegions)] {
		region := config.Region{ID: partition.ID(i + 1), Name: name}
		for j := range cmp.Or(o.Nodes, DefaultNodes) {
			datacenter := string(rune('a' + j))
			node := name + "-" + datacenter
			region.Nodes = append(region.Nodes, config.Node{
				ID: config.DefaultNodeID(region.ID, j+1), Name: node, Region: region.ID, Datacenter: datacenter,
				Dir: dir.Join("data", node), Metadata: true, Blocks: true,
			})
		}
		cluster.Regions = append(cluster.Regions, region)
	}
	return cluster
}
