package datastore_test

import (
	"fmt"
	"slices"
	"testing"

	"globalfs/datastore"
	"globalfs/datastore/block"
	"globalfs/internal/cluster/config"
	"globalfs/partition"
)

func blocksIn(class block.Class, seed byte) []block.Block {
	blocks := randomBlocks(seed, 24, 500)
	for i := range blocks {
		blocks[i] = blocks[i].In(class)
	}
	return blocks
}

// held counts the blocks on the nodes' disks.
func held(nodes ...*node) (copies int) {
	for _, n := range nodes {
		copies += int(n.server.Status().Blocks)
	}
	return copies
}

func (c *cluster) awaitHeld(copies int, nodes ...*node) {
	c.t.Helper()
	eventually(c.t, fmt.Sprint("the nodes held ", copies, " copies"), func() bool { return held(nodes...) == copies })
}

func TestOwnNumberOfCopiesIsKeptThroughALossAndAReturn(t *testing.T) {
	t.Parallel()
	for datacenters, copies := range map[string]int{"abc": 2, "aabbc": 4, "aaa": 2} {
		t.Run(datacenters, func(t *testing.T) {
			t.Parallel()
			c := newTunedCluster(t, 1, datacenters, config.StorageAsync, brisk)
			// A group leaves one node without any block, and that one must stand in.
			blocks, nodes := blocksIn(block.Class{Copies: uint8(copies), Group: 7}, 1), slices.Clone(c.regions[1])
			c.putAndSettle(1, 0, blocks)
			c.checkPlaced(1, blocks)
			slices.SortFunc(nodes, func(a, b *node) int { return held(b) - held(a) })
			if held(nodes[:copies]...) != copies*len(blocks) || held(nodes[copies:]...) != 0 {
				t.Fatalf("the group is not on just %d nodes", copies)
			}
			nodes[0].wipe()
			c.awaitHeld(copies*len(blocks), nodes[1:]...)
			checkGet(t, c.client(1), 1, blocks)
			nodes[0].start()
			c.awaitHeld(0, nodes[copies:]...)
			checkHealth(t, c.operator(1), 1, blocks, datastore.Health{Good: copies, Wanted: copies})
		})
	}
}

func TestEqualBytesInTwoClassesAreKeptAndSweptApart(t *testing.T) {
	t.Parallel()
	c := newTunedCluster(t, 1, "abc", config.StorageAsync, brisk)
	plain, single := blocksIn(block.Class{}, 1), blocksIn(block.Class{Copies: 1}, 1)
	c.putAndSettle(1, 0, slices.Concat(plain, single))
	c.awaitHeld(4*len(plain), c.nodes()...)

	c.regions[1][0].Stage = config.Leaving
	joiner := c.join(109, 'a')
	c.change(nil)
	joiner.start()
	c.finish()
	c.checkPlaced(1, slices.Concat(plain, single))

	var live []datastore.Mark
	for _, b := range single {
		live = append(live, datastore.MarkOf(b.Name))
	}
	slices.Sort(live)
	_, err := c.operator(1).Sweep(t.Context(), 1, 1, live, false)
	must(t, err)
	c.awaitHeld(len(single), c.nodes()...)
	checkGet(t, c.client(1), 1, single)
}

func TestSitesKeepABlockInSomeRegions(t *testing.T) {
	t.Parallel()
	c := newLeanCluster(t, 4, "a", 1)
	region := func(id partition.ID) *node { return c.regions[id][0] }
	class, writer := block.Class{Sites: 2, Home: 3}, c.follower(1)
	blocks := blocksIn(class, 1)
	must(t, writer.Put(t.Context(), partition.Global, 0, blocks))
	c.checkPlaced(partition.Global, blocks)
	if held(region(3), region(2)) != 2*len(blocks) {
		t.Fatal("the blocks are not at their home and in the region before it")
	}

	home := region(3)
	home.wipe()
	checkGet(t, c.client(4), partition.Global, blocks)
	later := blocksIn(class, 2)
	eventually(t, "another region stood in", func() bool { return writer.Put(t.Context(), partition.Global, 0, later) == nil })
	if blocks = append(blocks, later...); held(region(1)) != len(later) {
		t.Fatal("a put returned with one region")
	}

	c.change(map[partition.ID]config.Stage{3: config.Leaving})
	c.finish(home)
	c.checkPlaced(partition.Global, blocks)
	if held(region(4)) != 0 {
		t.Error("a third region has copies")
	}
}

func TestCopiesFollowAHastyPutWhoseSenderIsGone(t *testing.T) {
	t.Parallel()
	c := newLeanCluster(t, 3, "a", 1)
	writer, blocks, away := c.client(1), blocksIn(block.Class{Sites: 2, Home: 3, Hasty: true}, 1), c.regions[2][0]
	resume := away.pause()
	must(t, writer.PutAt(t.Context(), partition.Global, 0, 1, blocks))
	writer.Close()
	resume()
	c.checkPlaced(partition.Global, blocks)
}

func TestLevelSaysHowManyCopiesAPutWaitsFor(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 1, "abc", config.StorageAsync)
	client, nodes := c.client(1), c.regions[1]
	all, usual, hasty := randomBlocks(1, 4, 500), randomBlocks(2, 4, 500), randomBlocks(3, 4, 500)
	must(t, client.PutAt(t.Context(), 1, 0, 3, all))
	if held(nodes...) != 3*len(all) {
		t.Error("a put of level 3 returned with fewer copies")
	}
	wantError(t, client.PutAt(t.Context(), 1, 0, 4, all), datastore.ErrLevel)

	nodes[2].stop()
	must(t, client.Put(t.Context(), 1, 0, usual))
	wantError(t, client.Secure(t.Context(), 1, 0, 3, namesOf(usual)), datastore.ErrUnavailable)
	nodes[1].stop()
	must(t, client.PutAt(t.Context(), 1, 0, 1, hasty))
	wantError(t, client.Put(t.Context(), 1, 0, hasty), datastore.ErrUnavailable)
	_, err := client.PutLacking(t.Context(), 1, 0, datastore.Usual, hasty)
	wantError(t, err, datastore.ErrUnavailable)

	nodes[1].start()
	nodes[2].start()
	eventually(t, "the blocks were secured", func() bool {
		return client.Secure(t.Context(), 1, 0, 3, append(namesOf(usual), block.Name{1})) == nil
	})
	checkHealth(t, c.operator(1), 1, usual, datastore.Health{Good: 3, Wanted: 3})
	c.awaitCopies(nodes, 12)
}

func TestPutLackingSendsOnlyNewBlocksAndStampsAll(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 1, "ab", config.StorageAsync)
	client, blocks := c.client(1), randomBlocks(1, 10, 1000)
	c.putAndSettle(1, 1, blocks[2:])
	saved, err := client.PutLacking(t.Context(), 1, 5, datastore.Usual, blocks)
	must(t, err)
	if sent, _ := client.Traffic(); saved != 8000 || sent != 2*2000 {
		t.Errorf("%d bytes were saved, and %d sent", saved, sent)
	}
	_, err = c.operator(1).Sweep(t.Context(), 1, 5, nil, false)
	must(t, err)
	checkHealth(t, c.operator(1), 1, blocks, datastore.Health{Good: 2, Wanted: 2})
}
