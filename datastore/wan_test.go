package datastore_test

import (
	"errors"
	"testing"

	"globalfs/datastore"
	"globalfs/datastore/block"
	"globalfs/internal/cluster/config"
	"globalfs/partition"
)

// checkCrossings compares what came into a region from outside with so many copies of a megabyte.
func (c *cluster) checkCrossings(region partition.ID, copies int64) {
	const size = 1_000_000
	c.t.Helper()
	var received int64
	for _, n := range c.regions[region] {
		received += n.wan.received.Load()
	}
	if received/size != copies {
		c.t.Errorf("%d bytes crossed into region %d; want %d times %d", received, region, copies, size)
	}
}

func TestBlocksCrossTheWANOncePerRegion(t *testing.T) {
	c := newCluster(t, 3, "abc", config.StorageSync)
	client, blocks := c.client(1), randomBlocks(1, 10, 100_000)
	must(t, client.Put(t.Context(), partition.Global, 0, blocks))
	c.awaitCopies(c.nodes(), len(blocks))
	c.checkCrossings(1, 0)
	c.checkCrossings(2, 1)
	c.checkCrossings(3, 1)

	must(t, client.Put(t.Context(), 2, 0, blocks))
	c.awaitCopies(c.regions[2], 2*len(blocks))
	c.checkCrossings(2, 2)
	c.checkCrossings(3, 1)
	checkGet(t, client, 2, blocks)
	if sent, received := client.Traffic(); sent < 4e6 || sent > 6e6 || received != 1e6 {
		t.Errorf("traffic: %d bytes sent, %d received", sent, received)
	}
	_, err := client.Get(t.Context(), partition.Global, []block.Name{{1}})
	wantError(t, err, datastore.ErrMissing)
}

func TestLostRegionGetsWhatItMissed(t *testing.T) {
	t.Parallel()
	for name, lost := range map[string]partition.ID{"another region": 3, "the writer's region": 1} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := newCluster(t, 3, "ab", config.StorageSync)
			client, blocks := c.client(1), randomBlocks(1, 10, 100_000)
			for _, n := range c.regions[lost] {
				n.stop()
			}
			must(t, client.Put(t.Context(), partition.Global, 0, blocks))
			checkGet(t, c.client(lost), partition.Global, blocks)
			eventually(t, "the debt was noted", func() bool { return short(c.nodes()) > 0 })
			for _, n := range c.regions[lost] {
				n.start()
			}
			c.awaitCopies(c.nodes(), len(blocks))
		})
	}
}

func TestSilentRegionHoldsNothingUp(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 3, "a", config.StorageSync)
	client, blocks := c.client(1), mixedBlocks(1)
	resume := c.regions[3][0].pause()
	for i := range blocks {
		must(t, client.Put(t.Context(), partition.Global, 0, blocks[i:i+1]))
	}
	eventually(t, "the missing copies showed", func() bool { return short(c.nodes()) > 0 })
	resume()
	c.awaitCopies(c.nodes(), len(blocks))
}

func TestRelayFailsOverFromASilentNode(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 2, "abc", config.StorageSync)
	client, blocks := c.client(1), randomBlocks(1, 12, 100)
	resume := c.regions[2][0].pause()
	for i := range blocks {
		must(t, client.Put(t.Context(), 2, 0, blocks[i:i+1]))
	}
	checkGet(t, client, 2, blocks)
	resume()
	c.awaitCopies(c.regions[2], len(blocks))
}

func TestRegionsThatAGlobalPutNeeds(t *testing.T) {
	t.Parallel()
	for regions, want := range map[int]error{1: nil, 2: nil, 3: datastore.ErrUnavailable} {
		c := newCluster(t, regions, "a", config.StorageMemory)
		for _, n := range c.nodes() {
			if n.Region != 1 {
				n.stop()
			}
		}
		if err := c.client(1).Put(t.Context(), partition.Global, 0, mixedBlocks(1)); !errors.Is(err, want) {
			t.Errorf("alone among %d regions: %v", regions, err)
		}
	}
}
