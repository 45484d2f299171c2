package datastore_test

import (
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"globalfs/datastore"
	"globalfs/datastore/block"
	"globalfs/datastore/storagenode"
	"globalfs/internal/cluster/config"
	"globalfs/partition"
)

var brisk = storagenode.Tuning{DeadAfter: 100 * time.Millisecond, RetryPause: 50 * time.Millisecond, RepairRate: 1 << 30}

func healthOf(t *testing.T, operator *datastore.Client, p partition.ID, blocks []block.Block) []datastore.Health {
	t.Helper()
	health, err := operator.Check(t.Context(), p, namesOf(blocks))
	must(t, err)
	return health
}

func checkHealth(t *testing.T, operator *datastore.Client, p partition.ID, blocks []block.Block, want datastore.Health) {
	t.Helper()
	if got := healthOf(t, operator, p, blocks); !slices.Equal(got, slices.Repeat([]datastore.Health{want}, len(blocks))) {
		t.Fatalf("got %+v, want %+v for each", got, want)
	}
}

// putAndSettle leaves no receipt open, so that hand-off does not do the work of repair.
func (c *cluster) putAndSettle(p partition.ID, stamp datastore.Epoch, blocks []block.Block) {
	writer := c.client(1)
	must(c.t, writer.Put(c.t.Context(), p, stamp, blocks))
	writer.Close()
}

func (n *node) wipe() {
	n.stop()
	must(n.t, os.RemoveAll(n.Dir))
}

func TestWipedNodeIsFilledWithTheStamps(t *testing.T) {
	t.Parallel()
	c := newTunedCluster(t, 1, "ab", config.StorageAsync, brisk)
	operator, nodes := c.operator(1), c.regions[1]
	local, global := append(mixedBlocks(1), randomBlocks(1, 2500, 10)...), mixedBlocks(2)
	c.putAndSettle(1, 7, local)
	c.putAndSettle(partition.Global, 7, global)
	nodes[0].wipe()
	nodes[1].stop()
	for range 2 {
		nodes[0].stop()
		if nodes[0].start(); !nodes[0].server.Status().Filling {
			t.Fatal("an empty node that has asked nobody is not filling")
		}
	}
	nodes[1].start()
	c.awaitHealth()
	if s := nodes[0].server.Status(); s.Blocks != uint64(len(local)+len(global)) {
		t.Errorf("status: %+v", s)
	}
	_, err := operator.Sweep(t.Context(), 1, 7, nil, false)
	must(t, err)
	checkHealth(t, operator, 1, local, datastore.Health{Good: 2, Wanted: 2})
	checkHealth(t, operator, partition.Global, global, datastore.Health{Good: 2, Wanted: 2})
}

func TestWipedRegionGetsTheGlobalBlocksFromAnother(t *testing.T) {
	t.Parallel()
	c := newTunedCluster(t, 2, "aab", config.StorageAsync, brisk)
	operator, blocks := c.operator(1), mixedBlocks(1)
	c.putAndSettle(partition.Global, 0, blocks)
	complete := func() bool {
		return !slices.ContainsFunc(healthOf(t, operator, partition.Global, blocks), func(h datastore.Health) bool { return h.Good != 4 })
	}
	eventually(t, "all copies were made", complete)
	for _, n := range c.regions[2] {
		n.wipe()
	}
	for _, n := range c.regions[2] {
		n.start()
	}
	c.awaitHealth()
	eventually(t, "all copies were made again", complete)
}

func TestSparesStandInForALongDeadNodeAndThenStepDown(t *testing.T) {
	t.Parallel()
	for _, datacenters := range []string{"abcd", "abcc"} {
		t.Run(datacenters, func(t *testing.T) {
			t.Parallel()
			c := newTunedCluster(t, 1, datacenters, config.StorageAsync, brisk)
			operator, blocks, nodes := c.operator(1), mixedBlocks(1), c.regions[1]
			c.putAndSettle(1, 0, blocks)
			nodes[0].wipe()
			for _, n := range nodes[1:] {
				eventually(t, n.Name+" had every block", func() bool { return n.server.Status().Blocks == uint64(len(blocks)) })
			}
			nodes[0].start()
			c.awaitHealth()
			eventually(t, "the surplus was gone", func() bool {
				var copies uint64
				for _, n := range nodes {
					copies += n.server.Status().Blocks
				}
				return copies == 3*uint64(len(blocks))
			})
			checkHealth(t, operator, 1, blocks, datastore.Health{Good: 3, Wanted: 3})
		})
	}
}

func TestDamageIsMendedWhoeverFindsIt(t *testing.T) {
	t.Parallel()
	blocks := randomBlocks(1, 16, 20_000)
	for finder, find := range map[string]func(*testing.T, *cluster){
		"scrubber": func(_ *testing.T, c *cluster) {
			c.tuning.ScrubRest, c.tuning.ScrubRate = 20*time.Millisecond, 4<<20
			c.regions[1][0].stop()
			c.regions[1][0].start()
		},
		"reader": func(t *testing.T, c *cluster) { checkGet(t, c.client(1), partition.Global, blocks) },
		"check": func(t *testing.T, c *cluster) {
			checkHealth(t, c.operator(2), partition.Global, blocks, datastore.Health{Good: 1, Damaged: 1, Wanted: 2})
		},
	} {
		t.Run(finder, func(t *testing.T) {
			t.Parallel()
			c := newTunedCluster(t, 2, "a", config.StorageAsync, brisk)
			must(t, c.client(1).Put(t.Context(), partition.Global, 0, blocks))
			c.awaitCopies(c.nodes(), len(blocks))
			n := c.regions[1][0]
			for _, b := range blocks {
				n.damage(b.Data)
			}
			find(t, c)
			eventually(t, "the copies were mended", func() bool { return n.server.Status().Repaired >= uint64(len(blocks)) })
			c.awaitHealth()
			checkHealth(t, c.operator(1), partition.Global, blocks, datastore.Health{Good: 2, Wanted: 2})
		})
	}
}

func TestDamageWithoutAGoodCopyShowsUntilItIsSwept(t *testing.T) {
	t.Parallel()
	c := newTunedCluster(t, 1, "a", config.StorageAsync, brisk)
	operator, blocks, n := c.operator(1), randomBlocks(1, 3, 20_000), c.regions[1][0]
	must(t, operator.Put(t.Context(), 1, 0, blocks))
	must(t, os.Truncate(filepath.Join(n.Dir, "segments", "00000001.seg"), 100))
	checkHealth(t, operator, 1, blocks, datastore.Health{Damaged: 1, Wanted: 1})
	if _, err := c.client(1).Check(t.Context(), 1, namesOf(blocks)); err == nil {
		t.Error("a client could check")
	}
	n.stop()
	n.start()
	for _, live := range []int{3, 1, 0} {
		_, err := operator.Sweep(t.Context(), 1, 1, marksOf(blocks[:live]), true)
		if damaged := n.server.Status().Damaged; err != nil || damaged != uint64(live) {
			t.Errorf("with %d live blocks, %d are damaged; error %v", live, damaged, err)
		}
	}
}
