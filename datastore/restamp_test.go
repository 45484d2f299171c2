package datastore_test

import (
	"slices"
	"sync"
	"testing"

	"globalfs/datastore"
	"globalfs/internal/cluster/config"
	"globalfs/partition"
)

func TestRestampSavesBlocksFromSweepsAndMovesNoBytes(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 3, "ab", config.StorageAsync)
	kept, garbage := mixedBlocks(1), mixedBlocks(2)
	for _, p := range []partition.ID{partition.Global, 2} {
		must(t, c.operator(2).Put(t.Context(), p, 1, slices.Concat(kept, garbage)))
	}
	c.awaitCopies(c.regions[2], 4*len(kept))
	c.awaitCopies(slices.Concat(c.regions[1], c.regions[3]), 2*len(kept))

	for p, regions := range map[partition.ID][]partition.ID{partition.Global: {1, 2}, 2: {2}} {
		client := c.client(1)
		resume := c.regions[3][0].pause() // so that region 2 has to be waited for
		must(t, client.Restamp(t.Context(), p, 5, namesOf(kept)))
		for _, region := range regions {
			swept, err := c.operator(region).Sweep(t.Context(), p, 5, nil, false)
			if err != nil || swept.Blocks != 2*uint64(len(garbage)) {
				t.Errorf("region %d swept %+v of partition %d; error %v", region, swept, p, err)
			}
		}
		resume()
		if sent, received := client.Traffic(); sent+received != 0 {
			t.Errorf("%d bytes were sent, and %d received", sent, received)
		}
		checkGet(t, client, p, kept)
	}
	wantError(t, c.client(1).Restamp(t.Context(), 2, 5, namesOf(append(kept, garbage[0]))), datastore.ErrMissing)
}

func TestRestampMakesUpForCopiesThatWereSwept(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 3, "a", config.StorageAsync)
	client, blocks := c.client(1), mixedBlocks(1)
	must(t, client.Put(t.Context(), partition.Global, 1, blocks))
	c.awaitCopies(c.nodes(), len(blocks))
	sweep := func(region partition.ID, live []datastore.Mark) {
		_, err := c.operator(region).Sweep(t.Context(), partition.Global, 5, live, false)
		must(t, err)
	}
	sweep(1, marksOf(blocks[10:]))
	sweep(2, marksOf(blocks[20:]))
	must(t, client.Restamp(t.Context(), partition.Global, 5, namesOf(blocks)))
	health, err := c.operator(1).Check(t.Context(), partition.Global, namesOf(blocks))
	if err != nil || slices.ContainsFunc(health, func(h datastore.Health) bool { return h.Good < 2 }) {
		t.Errorf("the copies are %v; error %v", health, err)
	}
	c.awaitCopies(c.nodes(), len(blocks))
	for region := range c.regions {
		sweep(region, nil)
	}
	checkHealth(t, c.operator(1), partition.Global, blocks, datastore.Health{Good: 3, Wanted: 3})
}

func TestRestampDuringASweepKeepsTheBlockOrFails(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 1, "ab", config.StorageAsync)
	operator, blocks := c.operator(1), randomBlocks(1, 16, 100)
	for epoch := datastore.Epoch(1); epoch <= 20; epoch++ {
		must(t, operator.Put(t.Context(), 1, epoch-1, blocks))
		var racing sync.WaitGroup
		failures := make([]error, len(blocks))
		for i := range blocks {
			racing.Go(func() { failures[i] = operator.Restamp(t.Context(), 1, epoch, namesOf(blocks[i:i+1])) })
		}
		_, err := operator.Sweep(t.Context(), 1, epoch, nil, false)
		racing.Wait()
		must(t, err)
		for i, err := range failures {
			if err == nil {
				checkHealth(t, operator, 1, blocks[i:i+1], datastore.Health{Good: 2, Wanted: 2})
			} else {
				wantError(t, err, datastore.ErrMissing)
			}
		}
	}
}
