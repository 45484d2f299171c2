// Package config reads, checks and writes the cluster file. It knows no server and opens no connection.
package config

import (
	"cmp"
	"fmt"
	"net"
	"slices"
	"strings"
	"time"

	"globalfs/internal/cluster/format"
	"globalfs/partition"
)

// NodeID names a node in rings and DHTs. It is never zero.
type NodeID uint64

// Storage says what an acknowledgement from a node means.
type Storage string

// Only StorageSync keeps acknowledged data through a power cut.
const (
	StorageSync   Storage = "sync"   // written and fsynced
	StorageAsync  Storage = "async"  // written, and left to the kernel to flush
	StorageMemory Storage = "memory" // never written
)

// ParseStorage reads a storage mode as users write it.
func ParseStorage(name string) (Storage, error) {
	switch mode := Storage(strings.ToLower(name)); mode {
	case StorageSync, StorageAsync, StorageMemory:
		return mode, nil
	}
	return "", fmt.Errorf("%q is not a storage mode; use sync, async or memory", name)
}

// Stage says whether a node or a region is on its way into the cluster or out of it.
type Stage uint8

// The numbers are stored. All that a cluster file lists is Active.
const (
	Active  Stage = 0
	Joining Stage = 1 // it is being filled, and nothing relies on it yet
	Leaving Stage = 2 // it still serves what it has, while others take that over
)

func (s Stage) String() string { return [...]string{"active", "joining", "leaving"}[min(s, Leaving)] }

// Cluster is a cluster file that has been checked, with defaults filled in and paths made absolute,
// or such a file with the members that the running cluster has now.
type Cluster struct {
	Version     int64          // of its membership; 0 for what a file says
	LastRegion  partition.ID   // with a Version, the highest id that a region has had
	Format      format.Version // with a Version, the cluster's
	Name        string
	Credentials string // directory of certificates and keys
	Copies      int    // copies of each block in a region; a region with fewer datacenters keeps fewer
	Storage     Storage
	Regions     []Region      // the first is where the global ring prefers its leader
	Seeds       []string      // in a file without Regions, the addresses of some nodes
	ZooKeeper   *ZooKeeper    // nil if none is used
	Slow        time.Duration // an operation that takes longer is logged
	Mounts      Mounts
	PeerProxies []PeerProxy
}

// Region is a group of nodes at LAN distance from each other.
type Region struct {
	ID    partition.ID
	Name  string
	Stage Stage
	Nodes []Node // in the order of their ids
}

// Node is one server process.
type Node struct {
	ID         NodeID
	Name       string
	Region     partition.ID
	Datacenter string
	Address    string // where it listens, and is reached unless AddressFrom says otherwise
	Listen     string // where it listens instead of Address, if set
	// AddressFrom gives the address by which another region reaches it, if that differs.
	AddressFrom map[partition.ID]string
	Dir         string // its disk
	Capacity    int64  // how much of that disk it uses; 0 for all
	// MetadataBudget is how much memory each of its two partitions may take; 0 leaves it to the node.
	MetadataBudget int64
	Metadata       bool // it holds a metadata replica
	Blocks         bool // it holds blocks
	Stage          Stage
	// Incarnation tells apart the metadata disks that it has had. It is 0 for one that founded the cluster.
	Incarnation int64
	Awaited     bool // it has had no metadata disk yet
}

// AddressFor returns the address that a process in the given region dials to reach n.
func (n Node) AddressFor(from partition.ID) string {
	if address, ok := n.AddressFrom[from]; ok {
		return address
	}
	return n.Address
}

// ListenAddress returns the address that n binds.
func (n Node) ListenAddress() string { return cmp.Or(n.Listen, n.Address) }

// Nodes returns the nodes of all regions.
func (c *Cluster) Nodes() []Node {
	var nodes []Node
	for _, region := range c.Regions {
		nodes = append(nodes, region.Nodes...)
	}
	return nodes
}

// HasLeft reports whether a region was a member and is none now. One that is just unknown may have joined since.
func (c *Cluster) HasLeft(id partition.ID) bool {
	_, member := c.Region(id)
	return !member && id != partition.Global && id <= c.LastRegion
}

// Active returns the cluster without the regions that are joining or leaving.
func (c *Cluster) Active() *Cluster {
	active := *c
	active.Regions = slices.DeleteFunc(slices.Clone(c.Regions), func(r Region) bool { return r.Stage != Active })
	return &active
}

// Node returns the node with the given id.
func (c *Cluster) Node(id NodeID) (Node, bool) {
	for _, region := range c.Regions {
		for i := range region.Nodes {
			if region.Nodes[i].ID == id {
				return region.Nodes[i], true
			}
		}
	}
	return Node{}, false
}

// Replicas returns the nodes of the region that serve metadata, and are not about to stop.
func (r Region) Replicas() []Node {
	return slices.DeleteFunc(slices.Clone(r.Nodes), func(n Node) bool { return !n.Metadata || n.Awaited || n.Stage == Leaving })
}

// Servers returns the region's Replicas or, while it has none, those that are still handing over.
func (r Region) Servers() []Node {
	if replicas := r.Replicas(); len(replicas) > 0 {
		return replicas
	}
	return slices.DeleteFunc(slices.Clone(r.Nodes), func(n Node) bool { return !n.Metadata || n.Awaited })
}

// NodeNames returns the names of the nodes of all regions.
func (c *Cluster) NodeNames() []string {
	var names []string
	for _, node := range c.Nodes() {
		names = append(names, node.Name)
	}
	return names
}

// Region returns the region with the given id.
func (c *Cluster) Region(id partition.ID) (Region, bool) {
	for _, region := range c.Regions {
		if region.ID == id {
			return region, true
		}
	}
	return Region{}, false
}

// PartitionName returns what users call a partition.
func (c *Cluster) PartitionName(id partition.ID) string {
	if region, ok := c.Region(id); ok {
		return region.Name
	}
	return partition.GlobalName
}

// PartitionNamed returns the partition that users call name: a region's, or the global one.
func (c *Cluster) PartitionNamed(name string) (partition.ID, bool) {
	for _, region := range c.Regions {
		if region.Name == name {
			return region.ID, true
		}
	}
	return partition.Global, name == partition.GlobalName
}

// RegionNamed finds a region by what a user typed. Its error lists the choices.
// A file that lists no nodes takes any name, to be checked once they are found.
func (c *Cluster) RegionNamed(name string) (Region, error) {
	if !c.ListsNodes() {
		return Region{Name: name}, nil
	}
	return named("region", name, c.Regions, func(r Region) string { return r.Name })
}

// NodeNamed finds a node by what a user typed. Its error lists the choices.
func (c *Cluster) NodeNamed(name string) (Node, error) {
	return named("node", name, c.Nodes(), func(n Node) string { return n.Name })
}

func named[T any](kind, name string, all []T, nameOf func(T) string) (none T, err error) {
	var choices []string
	for _, candidate := range all {
		if nameOf(candidate) == name {
			return candidate, nil
		}
		choices = append(choices, nameOf(candidate))
	}
	return none, fmt.Errorf("the cluster has no %s %q; use one of %s", kind, name, strings.Join(choices, ", "))
}

// ReplicasOnHostOf counts the metadata nodes that the file puts on a node's host, and at least one.
func (c *Cluster) ReplicasOnHostOf(self Node) (count int) {
	hostOf := func(n Node) string {
		if host, _, _ := net.SplitHostPort(strings.ToLower(n.Address)); !isLoopback(host) {
			return host
		}
		return "localhost"
	}
	for _, n := range c.Nodes() {
		if n.Metadata && hostOf(n) == hostOf(self) {
			count++
		}
	}
	return max(count, 1)
}
