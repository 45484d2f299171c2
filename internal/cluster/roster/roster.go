// Package roster owns the list of a cluster's members: how it is made from a cluster file, how the two
// combine, and how a process learns of it.
//
// The first version is agreed by all founders. Each later one is an entry of the global log, so any node's
// copy may be taken on trust, and the highest version wins. A roster is never modified.
package roster

import (
	"cmp"
	"crypto/sha256"
	"maps"
	"slices"
	"strings"

	"globalfs/internal/cluster/config"
	"globalfs/internal/cluster/format"
	"globalfs/internal/wire/rosterwire"
	"globalfs/partition"
)

// The wire's structs are also the stored ones.
type (
	// Roster is one version of the members.
	Roster = rosterwire.Roster
	// Region is a region of a roster.
	Region = rosterwire.Region
	// Node is a node of a roster.
	Node = rosterwire.Node
)

// LayoutDigest is equal for two cluster files exactly when they would found the same cluster.
func LayoutDigest(file *config.Cluster) []byte {
	digest := sha256.Sum256([]byte(strings.Join(file.Layout(), "\n")))
	return digest[:]
}

// Found returns the first roster of a cluster, whose replicas have disks with the given tickets.
func Found(file *config.Cluster, tickets map[string]int64, version format.Version) *Roster {
	r := &Roster{Version: 1, Copies: int8(file.Copies), Format: version.Field()}
	for _, region := range file.Regions {
		r.Regions = append(r.Regions, &Region{ID: int16(region.ID), Name: region.Name})
		r.LastRegion = max(r.LastRegion, int16(region.ID))
	}
	for i, region := range file.Regions {
		for _, listed := range region.Nodes {
			node := Describe(r, file, listed)
			node.ID, node.Ticket = int32(listed.ID), tickets[listed.Name]
			r.Regions[i].Nodes, r.LastNode = append(r.Regions[i].Nodes, node), max(r.LastNode, node.ID)
		}
	}
	return r
}

// Describe returns a node of a cluster file as a roster would list it, without an id.
func Describe(r *Roster, file *config.Cluster, listed config.Node) *Node {
	node := &Node{Name: listed.Name, Datacenter: listed.Datacenter, Address: listed.Address, Metadata: listed.Metadata, Blocks: listed.Blocks}
	for _, from := range slices.Sorted(maps.Keys(listed.AddressFrom)) {
		if region := RegionNamed(r, file.PartitionName(from)); region != nil {
			node.Routes = append(node.Routes, &rosterwire.Route{Region: region.ID, Address: listed.AddressFrom[from]})
		}
	}
	return node
}

// View returns the cluster that a roster describes. For the members that the file lists too, it has the say
// on addresses and directories, and on the order of the regions. Names tell which is which.
func View(file *config.Cluster, r *Roster) *config.Cluster {
	view := *file
	view.Version, view.Copies, view.Regions = int64(r.Version), int(r.Copies), nil
	view.LastRegion, view.Format = partition.ID(r.LastRegion), format.Of(r.Format)
	for _, region := range r.Regions {
		seen := config.Region{ID: partition.ID(region.ID), Name: region.Name, Stage: config.Stage(region.Stage)}
		for _, node := range region.Nodes {
			seen.Nodes = append(seen.Nodes, viewNode(file, r, seen.ID, node))
		}
		view.Regions = append(view.Regions, seen)
	}
	place := func(region config.Region) uint {
		return uint(slices.IndexFunc(file.Regions, func(listed config.Region) bool { return listed.Name == region.Name }))
	}
	slices.SortStableFunc(view.Regions, func(a, b config.Region) int { return cmp.Compare(place(a), place(b)) })
	return &view
}

func viewNode(file *config.Cluster, r *Roster, region partition.ID, node *Node) config.Node {
	seen := config.Node{
		ID: config.NodeID(node.ID), Name: node.Name, Region: region, Datacenter: node.Datacenter,
		Metadata: node.Metadata, Blocks: node.Blocks,
		Stage: config.Stage(node.Stage), Incarnation: int64(node.Incarnation), Awaited: node.Metadata && node.Ticket == 0,
	}
	if listed, err := file.NodeNamed(node.Name); err == nil {
		seen.Listen, seen.Dir, node = listed.Listen, listed.Dir, Describe(r, file, listed)
		seen.Capacity, seen.MetadataBudget = listed.Capacity, listed.MetadataBudget
	}
	seen.Address, seen.AddressFrom = node.Address, map[partition.ID]string{}
	for _, route := range node.Routes {
		seen.AddressFrom[partition.ID(route.Region)] = route.Address
	}
	return seen
}

// Located returns a copy of a roster with the addresses that a cluster file has.
func Located(r *Roster, file *config.Cluster) *Roster {
	located := Successor(r)
	located.Version = r.Version
	for _, listed := range file.Nodes() {
		if node, _ := NodeNamed(located, listed.Name); node != nil {
			described := Describe(r, file, listed)
			node.Address, node.Routes = described.Address, described.Routes
		}
	}
	return located
}

// RegionNamed returns nil if the roster has no such region.
func RegionNamed(r *Roster, name string) *Region {
	if i := slices.IndexFunc(r.Regions, func(region *Region) bool { return region.Name == name }); i >= 0 {
		return r.Regions[i]
	}
	return nil
}

// NodeNamed returns a node and its region, or nils.
func NodeNamed(r *Roster, name string) (*Node, *Region) {
	for _, region := range r.Regions {
		for _, node := range region.Nodes {
			if node.Name == name {
				return node, region
			}
		}
	}
	return nil, nil
}

// Successor returns a copy to be edited, under the next version.
func Successor(r *Roster) *Roster {
	next := *r
	next.Version, next.Regions = r.Version+1, nil
	for _, region := range r.Regions {
		copied := *region
		copied.Nodes = nil
		for _, node := range region.Nodes {
			copied.Nodes = append(copied.Nodes, new(*node))
		}
		next.Regions = append(next.Regions, &copied)
	}
	return &next
}

// Newer returns the later of two rosters, either of which may be nil.
// A copy that has passed through the first release has lost its format version, and gives way to a whole one.
func Newer(a, b *Roster) *Roster {
	if a == nil || b != nil && cmp.Or(cmp.Compare(b.Version, a.Version), cmp.Compare(b.Format, a.Format)) > 0 {
		return b
	}
	return a
}
