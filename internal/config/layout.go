package config

import (
	"fmt"
	"slices"
	"strings"
)

// Layout returns, as sorted sentences, the facts that all nodes must agree on for as long as they keep
// their data. Addresses, directories and the order of the file are not among them.
// Nodes keep these sentences on disk, so their wording is part of a format.
func (c *Cluster) Layout() []string {
	medium := "on disk"
	if c.Storage == StorageMemory {
		medium = "in memory"
	}
	facts := []string{fmt.Sprintf("copies is %d", c.Copies), "data is kept " + medium}
	for _, region := range c.Regions {
		facts = append(facts, fmt.Sprintf("region %s has id %d", region.Name, region.ID))
		for _, n := range region.Nodes {
			facts = append(facts, fmt.Sprintf("node %s has id %d and holds %s in datacenter %s of %s",
				n.Name, n.ID, strings.Join(n.Roles(), " and "), n.Datacenter, region.Name))
		}
	}
	slices.Sort(facts)
	return facts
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
