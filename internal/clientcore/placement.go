package clientcore

import (
	"context"
	"slices"
	"syscall"

	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

// What users call the policies that are not a partition's name.
const (
	policyCreator = "creator"
	policyHash    = "hash"
)

// Placement says where an inode lives, in users' words.
type Placement struct {
	Partition string
	Regions   []string // that hold its blocks, its home first; unless it has .RepSites, also all that hold its metadata
	Copies    int      // of each block, in the region that has the fewest
	Children  string   // for a directory, where it places new children

	// Its stored cues. A zero value is one that it lacks.
	Site               string
	KeepTogether       bool
	RepLevel, RepSites int
	MovingTo           string // its site, while it is elsewhere because that could not take it
}

// PlacementOf describes where an inode lives.
func (c *Client) PlacementOf(ctx context.Context, attr Attr) (Placement, error) {
	cluster := c.cluster.Now()
	class := namespace.ClassOf(attr.Inode)
	keepers, copies := c.blocks.store.Keepers(attr.Partition, class)
	placement := Placement{Partition: cluster.PartitionName(attr.Partition), Copies: copies}
	for _, region := range cluster.Regions {
		if !slices.Contains(keepers, region.ID) {
			continue
		}
		if region.ID == partition.ID(class.Home) {
			placement.Regions = slices.Insert(placement.Regions, 0, region.Name)
		} else {
			placement.Regions = append(placement.Regions, region.Name)
		}
	}
	switch policy := namespace.PolicyOf(attr.Inode); {
	case !namespace.IsDir(attr.Inode):
	case policy.Rule == partition.AtCreator:
		placement.Children = policyCreator
	case policy.Rule == partition.ByHash:
		placement.Children = policyHash
	default:
		placement.Children = cluster.PartitionName(policy.Place(attr.Partition, "", c.home.id))
	}
	err := c.describeCues(ctx, attr, &placement)
	return placement, err
}

// PlaceIn is Place by a partition's name. It fails with ENXIO if there is no such partition.
func (c *Client) PlaceIn(ctx context.Context, caller *namespace.Caller, dir Ref, name string, report func(Placed)) error {
	id, known := c.cluster.Now().Active().PartitionNamed(name)
	if !known {
		return syscall.ENXIO
	}
	return c.Place(ctx, caller, dir, id, report)
}

// PlaceChildren is SetPolicy by a policy's name: a partition's, "creator" or "hash". It fails with
// ENXIO for any other.
func (c *Client) PlaceChildren(ctx context.Context, caller *namespace.Caller, dir Ref, name string) error {
	var policy partition.Policy
	switch id, known := c.cluster.Now().Active().PartitionNamed(name); {
	case known && id != partition.Global:
		policy = partition.Policy{Rule: partition.InRegion, Partitions: []partition.ID{id}}
	case known:
	case name == policyCreator:
		policy.Rule = partition.AtCreator
	case name == policyHash:
		policy.Rule = partition.ByHash
		for _, region := range c.cluster.Now().Active().Regions {
			policy.Partitions = append(policy.Partitions, region.ID)
		}
	default:
		return syscall.ENXIO
	}
	return c.SetPolicy(ctx, caller, dir, policy)
}

// Follows reports whether the change stream covers a partition, so that its state may be cached.
func (c *Client) Follows(id partition.ID) bool {
	p := c.parts[id]
	return p != nil && p.cache != nil
}
