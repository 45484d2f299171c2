package datastore_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"globalfs/datastore"
	"globalfs/datastore/block"
	"globalfs/internal/cluster/config"
	"globalfs/partition"
)

// newLeanCluster keeps so few copies that a careless move loses blocks.
func newLeanCluster(t *testing.T, regions int, datacenters string, copies int) *cluster {
	return startCluster(t, regions, datacenters, &config.Cluster{Copies: copies, Storage: config.StorageAsync}, brisk)
}

func TestRandomChangesOfNodesLoseNothing(t *testing.T) {
	t.Parallel()
	for seed := range uint64(4) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			random := rand.New(rand.NewPCG(seed, 0))
			c, blocks := newLeanCluster(t, 1, "abc", 1+int(seed%2)), mixedBlocks(1)
			c.putAndSettle(1, 0, blocks)
			stop := c.load(1, blocks, c.client(1), c.follower(1))
			for id := 110; id < 114; id++ {
				nodes := c.regions[1]
				leaver, joiner := nodes[random.IntN(len(nodes))], c.join(id, rune('a'+random.IntN(4)))
				if random.IntN(3) > 0 {
					leaver.Stage = config.Leaving
				}
				laggard := nodes[random.IntN(len(nodes))]
				laggard.behind = true
				c.change(nil)
				joiner.start()
				if random.IntN(3) == 0 {
					eventually(t, "the new node had a block", func() bool { return joiner.server.Status().Blocks > 0 })
					leaver.Stage, joiner.Stage = config.Active, config.Leaving
					c.change(nil)
				}
				if settled := joiner.server.Status().Settled; settled >= c.config.Version && joiner.Stage == config.Joining {
					t.Errorf("the new node settled under version %d, of which a neighbour does not know", settled)
				}
				laggard.behind = false
				laggard.live.Adopt(c.config)
				c.finish()
			}
			blocks = stop()
			checkGet(t, c.client(1), 1, blocks)
			c.checkPlaced(1, blocks)
		})
	}
}

func TestDeadNodeIsReplacedFromTheOthers(t *testing.T) {
	t.Parallel()
	c := newLeanCluster(t, 1, "abc", 3)
	client, dead, blocks := c.follower(1), c.regions[1][2], mixedBlocks(1)
	dead.wipe()
	must(t, client.Put(t.Context(), 1, 7, blocks))
	dead.Stage = config.Leaving
	joiner := c.join(110, 'c')
	c.change(nil)
	must(t, client.Put(t.Context(), 1, 7, mixedBlocks(2)))
	blocks = append(blocks, mixedBlocks(2)...)
	joiner.start()
	c.awaitSettled(dead)
	if s := joiner.server.Status(); s.Blocks != uint64(len(blocks)) || s.Filling {
		t.Errorf("settled with %+v", s)
	}
	_, err := client.Sweep(t.Context(), 1, 7, nil, false)
	must(t, err)
	c.finish(dead)
	c.checkPlaced(1, blocks)
}

func TestClientThatIsBehindNeverHearsMissing(t *testing.T) {
	t.Parallel()
	c := newLeanCluster(t, 1, "a", 1)
	stale, fresh, old, blocks := c.client(1), c.follower(1), c.regions[1][0], mixedBlocks(1)
	c.putAndSettle(1, 0, blocks)
	old.Stage = config.Leaving
	joiner := c.join(110, 'a')
	c.change(nil)
	checkGet(t, fresh, 1, blocks)
	if health, err := fresh.Check(t.Context(), 1, namesOf(blocks[:1]), old.ID); err != nil || health[0] != (datastore.Health{Wanted: 1, Unknown: 1}) {
		t.Errorf("without the only holder: %+v, %v", health, err)
	}
	if s := old.server.Status(); s.Settled == c.config.Version {
		t.Errorf("it settled with nobody to hand over to: %+v", s)
	}
	joiner.start()
	c.awaitSettled()
	if held := old.server.Status().Blocks; held != 0 {
		t.Errorf("the leaving node settled with %d blocks", held)
	}
	_, err := stale.Get(t.Context(), 1, namesOf(blocks))
	wantError(t, err, datastore.ErrUnavailable)
	wantError(t, stale.Put(t.Context(), 1, 0, mixedBlocks(2)), datastore.ErrUnavailable)
	_, err = fresh.Get(t.Context(), 1, []block.Name{{1}})
	wantError(t, err, datastore.ErrMissing)
	if usage, err := fresh.Usage(t.Context(), 1); err != nil || usage.TotalBytes != joiner.server.Status().DiskTotal {
		t.Errorf("usage: %+v, %v", usage, err)
	}
}

func TestNodeIsFoundAtItsNewAddress(t *testing.T) {
	t.Parallel()
	c := newLeanCluster(t, 1, "ab", 2)
	client, n := c.follower(1), c.regions[1][0]
	must(t, client.Put(t.Context(), 1, 0, mixedBlocks(1)))
	n.stop()
	n.lan = newPort(t)
	n.AddressFrom = map[partition.ID]string{1: n.lan.Addr().String()}
	c.change(nil)
	n.start()
	must(t, client.Put(t.Context(), 1, 0, mixedBlocks(2)))
	c.awaitSettled()
}

func TestNewRegionGetsWhatClientsPutWhoDoNotKnowIt(t *testing.T) {
	t.Parallel()
	c := newLeanCluster(t, 1, "ab", 2)
	stale, blocks := c.client(1), mixedBlocks(1)
	c.putAndSettle(partition.Global, 0, blocks)
	stop := c.load(partition.Global, blocks, stale, c.follower(1))
	joiners := []*node{c.newNode(2, 200, 'a'), c.newNode(2, 201, 'b')}
	c.change(map[partition.ID]config.Stage{2: config.Joining})
	for _, n := range joiners {
		n.start()
	}
	c.awaitSettled()
	checkHealth(t, c.operator(2), partition.Global, blocks, datastore.Health{Good: 4, Wanted: 4})
	c.finish()
	blocks = slices.Concat(stop(), mixedBlocks(2))
	must(t, stale.Put(t.Context(), partition.Global, 0, mixedBlocks(2)))
	c.checkPlaced(partition.Global, blocks)

	// With a third region, one is no longer enough.
	third := c.newNode(3, 300, 'a')
	c.change(map[partition.ID]config.Stage{3: config.Joining})
	third.start()
	c.awaitSettled()
	wantError(t, stale.Put(t.Context(), partition.Global, 0, mixedBlocks(3)), datastore.ErrUnavailable)
}

func TestDeadRegionIsRemoved(t *testing.T) {
	t.Parallel()
	c := newLeanCluster(t, 3, "a", 1)
	dead, away := c.regions[1][0], c.regions[3][0]
	client, blocks := c.follower(2), mixedBlocks(1)
	away.stop()
	c.putAndSettle(partition.Global, 0, blocks) // only the first region knows that the third lacks them
	dead.wipe()
	away.start()
	must(t, client.Put(t.Context(), partition.Global, 0, mixedBlocks(2)))
	c.change(map[partition.ID]config.Stage{1: config.Leaving})
	must(t, client.Put(t.Context(), partition.Global, 0, mixedBlocks(3)))
	c.awaitSettled(dead)
	blocks = slices.Concat(blocks, mixedBlocks(2), mixedBlocks(3))
	if held := away.server.Status().Blocks; held != uint64(len(blocks)) {
		t.Errorf("the third region settled with %d of %d blocks", held, len(blocks))
	}
	c.finish(dead)
	c.checkPlaced(partition.Global, blocks)
	c.regions[2][0].stop()
	c.regions[2][0].start()
	c.awaitHealth()
}

func TestCopyInALeavingRegionDoesNotCount(t *testing.T) {
	t.Parallel()
	c := newLeanCluster(t, 3, "a", 1)
	stale, fresh, away := c.client(1), c.follower(1), c.regions[3][0]
	c.change(map[partition.ID]config.Stage{1: config.Leaving})
	c.awaitSettled()
	away.stop()
	for _, client := range []*datastore.Client{stale, fresh} {
		wantError(t, client.Put(t.Context(), partition.Global, 0, mixedBlocks(1)), datastore.ErrUnavailable)
		must(t, client.Put(t.Context(), 1, 0, mixedBlocks(1)))
	}
	away.start()
	eventually(t, "a put succeeded", func() bool { return stale.Put(t.Context(), partition.Global, 0, mixedBlocks(1)) == nil })
	c.finish()
	c.checkPlaced(partition.Global, mixedBlocks(1))
}
