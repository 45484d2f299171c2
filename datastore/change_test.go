package datastore_test

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"globalfs/datastore"
	"globalfs/datastore/block"
	"globalfs/internal/cluster/config"
	"globalfs/internal/cluster/pki"
	"globalfs/partition"
)

// follower is a client that is told of changes, as those of client and operator are not.
func (c *cluster) follower(region partition.ID) *datastore.Client {
	live := config.NewLive(c.config)
	client := datastore.NewClient(live, region, c.credentials("follower", pki.RoleNode))
	c.t.Cleanup(client.Close)
	c.followers = append(c.followers, live)
	return client
}

// change makes the next version from c.regions, with the given stages of regions.
func (c *cluster) change(stages map[partition.ID]config.Stage) {
	next := *c.config
	next.Version, next.Regions = next.Version+1, nil
	for id, nodes := range c.regions {
		region := config.Region{ID: id, Name: fmt.Sprint("r", id), Stage: stages[id]}
		for _, n := range nodes {
			region.Nodes = append(region.Nodes, n.Node)
		}
		next.Regions = append(next.Regions, region)
	}
	slices.SortFunc(next.Regions, func(a, b config.Region) int { return int(a.ID) - int(b.ID) })
	c.config = &next
	for _, n := range c.nodes() {
		if n.live != nil && !n.behind {
			n.live.Adopt(c.config)
		}
	}
	for _, live := range c.followers {
		live.Adopt(c.config)
	}
}

// join adds a node to the first region.
func (c *cluster) join(id int, datacenter rune) *node {
	n := c.newNode(1, id, datacenter)
	n.Stage = config.Joining
	return n
}

func (c *cluster) awaitSettled(dead ...*node) {
	c.t.Helper()
	for _, n := range c.nodes() {
		if !slices.Contains(dead, n) {
			eventually(c.t, n.Name+" settled", func() bool { return n.server.Status().Settled >= c.config.Version })
		}
	}
}

// finish waits as an operator's command does, then destroys the nodes that leave and makes the others active.
func (c *cluster) finish(dead ...*node) {
	c.t.Helper()
	c.awaitSettled(dead...)
	for id, nodes := range c.regions {
		region, _ := c.config.Region(id)
		c.regions[id] = slices.DeleteFunc(slices.Clone(nodes), func(n *node) bool {
			leaves := n.Stage == config.Leaving || region.Stage == config.Leaving
			if n.Stage = config.Active; leaves {
				n.wipe()
			}
			return leaves
		})
		if len(c.regions[id]) == 0 {
			delete(c.regions, id)
		}
	}
	c.change(nil)
	c.awaitSettled()
}

// checkPlaced waits until each block has just its full number of copies, and nothing is owed.
func (c *cluster) checkPlaced(p partition.ID, blocks []block.Block) {
	c.t.Helper()
	operator := c.operator(c.config.Regions[0].ID)
	eventually(c.t, "each block had its copies and no more", func() bool {
		health, err := operator.Check(c.t.Context(), p, namesOf(blocks))
		must(c.t, err)
		return !slices.ContainsFunc(health, func(h datastore.Health) bool { return h != datastore.Health{Good: h.Wanted, Wanted: h.Wanted} })
	})
	c.awaitHealth()
}

// load keeps each client putting new blocks and reading old ones. Only "unavailable" is an acceptable failure.
// The returned function ends that, and returns the blocks that were there or have been acknowledged.
func (c *cluster) load(p partition.ID, stored []block.Block, clients ...*datastore.Client) (stop func() []block.Block) {
	var mu sync.Mutex
	var running sync.WaitGroup
	stopped, stored := false, slices.Clone(stored)
	for i, client := range clients {
		running.Go(func() {
			for round := 0; ; round++ {
				b := block.New(block.Key{}, fmt.Append(nil, "client ", i, " round ", round))
				putErr := client.Put(c.t.Context(), p, 0, []block.Block{b})
				mu.Lock()
				if putErr == nil {
					stored = append(stored, b)
				}
				names, over := namesOf([]block.Block{stored[round%len(stored)], stored[len(stored)-1]}), stopped
				mu.Unlock()
				_, getErr := client.Get(c.t.Context(), p, names)
				for _, err := range []error{putErr, getErr} {
					if err != nil && !errors.Is(err, datastore.ErrUnavailable) && c.t.Context().Err() == nil {
						c.t.Errorf("client %d: %v", i, err)
						return
					}
				}
				if over {
					return
				}
				time.Sleep(5 * time.Millisecond)
			}
		})
	}
	stop = func() []block.Block {
		mu.Lock()
		stopped = true
		mu.Unlock()
		running.Wait()
		return stored
	}
	c.t.Cleanup(func() { stop() })
	return stop
}
