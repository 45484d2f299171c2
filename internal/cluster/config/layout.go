package config

import (
	"fmt"
	"slices"
	"strings"
)

// Layout returns, as sorted sentences, the facts that the founders of a cluster must agree on.
// Addresses, directories and the order of the file are not among them.
func (c *Cluster) Layout() []string {
	var facts []string
	for _, region := range c.Regions {
		facts = append(facts, fmt.Sprintf("region %s has id %d", region.Name, region.ID))
		for _, n := range region.Nodes {
			facts = append(append(facts, c.LayoutOf(n)...), fmt.Sprintf("node %s has id %d", n.Name, n.ID))
		}
	}
	slices.Sort(facts)
	return slices.Compact(facts)
}

// LayoutOf returns the facts that can't change while a node keeps its data.
// Nodes keep these sentences on disk, so their wording is part of a format.
func (c *Cluster) LayoutOf(n Node) []string {
	medium := "on disk"
	if c.Storage == StorageMemory {
		medium = "in memory"
	}
	return []string{
		fmt.Sprintf("copies is %d", c.Copies), "data is kept " + medium,
		fmt.Sprintf("node %s holds %s in datacenter %s of %s", n.Name, strings.Join(n.Roles(), " and "), n.Datacenter, c.PartitionName(n.Region)),
	}
}
