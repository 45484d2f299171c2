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

// Weaknesses returns a sentence for each way in which the cluster gives up durability or availability.
func (c *Cluster) Weaknesses() []string {
	var found []string
	switch c.Storage {
	case StorageAsync:
		found = append(found, "storage is async: a power cut can lose what fsync acknowledged")
	case StorageMemory:
		found = append(found, "storage is memory: nothing is written to disk, and a node that stops loses all it held")
	}
	if c.Copies == 1 {
		found = append(found, "copies is 1: the loss of a node loses blocks")
	}
	for _, region := range c.Regions {
		if datacenter, ok := region.vitalDatacenter(); ok {
			found = append(found, fmt.Sprintf("%s stops if it loses the datacenter %s: spread its nodes evenly over three or more", region.Name, datacenter))
		}
	}
	return found
}

// vitalDatacenter finds one without which the region has no quorum, or no blocks.
func (r Region) vitalDatacenter() (string, bool) {
	for _, lost := range r.Nodes {
		var replicas, replicasLeft, storesLeft int
		for _, n := range r.Nodes {
			survives := n.Datacenter != lost.Datacenter
			if n.Metadata {
				replicas++
			}
			if n.Metadata && survives {
				replicasLeft++
			}
			if n.Blocks && survives {
				storesLeft++
			}
		}
		if 2*replicasLeft <= replicas || storesLeft == 0 {
			return lost.Datacenter, true
		}
	}
	return "", false
}
