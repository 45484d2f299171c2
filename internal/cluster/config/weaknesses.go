package config

import (
	"fmt"
	"net"
	"slices"
	"strings"
)

// weakness is a way in which a cluster gives up durability or availability.
type weakness struct {
	subject string // the reader's name for the line that causes it
	text    string
}

// Weaknesses returns a sentence for each way in which the cluster gives up durability or availability.
func (c *Cluster) Weaknesses() (sentences []string) {
	for _, w := range c.weaknesses() {
		sentences = append(sentences, w.text)
	}
	return sentences
}

func (c *Cluster) weaknesses() (found []weakness) {
	add := func(subject, format string, args ...any) {
		found = append(found, weakness{subject, fmt.Sprintf(format, args...)})
	}
	switch c.Storage {
	case StorageAsync:
		add("storage", "storage is async: a power cut can lose what fsync acknowledged")
	case StorageMemory:
		add("storage", "storage is memory: nothing is written to disk, and a node that stops loses all it held")
	}
	if c.Copies == 1 {
		add("copies", "copies is 1: the loss of a node loses blocks")
	}
	if len(c.Regions) == 2 {
		add(regionSubject+c.Regions[1].Name, "with two regions, the loss of either can stop global updates and lose global data: add a third")
	}
	for _, region := range c.Regions {
		if datacenter, ok := region.vitalDatacenter(); ok {
			add(regionSubject+region.Name, "%s stops if it loses the datacenter %s: spread its nodes evenly over three or more", region.Name, datacenter)
		} else if kept := region.storingDatacenters(); kept < c.Copies {
			add(regionSubject+region.Name, "%s keeps %d copies, not %d: each needs a datacenter of its own with the role blocks", region.Name, kept, c.Copies)
		}
	}
	first := map[string]Node{}
	for _, n := range c.Nodes() {
		host, _, _ := net.SplitHostPort(strings.ToLower(n.Address))
		if other, shared := first[host]; !shared {
			first[host] = n
		} else if n.Listen == "" && !isLoopback(host) && (other.Region != n.Region || other.Datacenter != n.Datacenter) {
			add(nodeSubject+n.Name, "%s and %s fail together on the host %s: put them in one datacenter, or on two hosts", other.Name, n.Name, host)
		}
	}
	return found
}

func isLoopback(host string) bool { return host == "localhost" || net.ParseIP(host).IsLoopback() }

func (r Region) storingDatacenters() int {
	var names []string
	for _, n := range r.Nodes {
		if n.Blocks && !slices.Contains(names, n.Datacenter) {
			names = append(names, n.Datacenter)
		}
	}
	return len(names)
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
