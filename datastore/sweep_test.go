package datastore_test

import (
	"io/fs"
	"math"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"globalfs/datastore"
	"globalfs/datastore/block"
	"globalfs/internal/cluster/config"
	"globalfs/partition"
)

func marksOf(blocks []block.Block, more ...datastore.Mark) []datastore.Mark {
	for _, b := range blocks {
		more = append(more, datastore.MarkOf(b.Name))
	}
	slices.Sort(more)
	return more
}

func (n *node) diskBytes() (size int) {
	_ = filepath.WalkDir(n.Dir, func(_ string, file fs.DirEntry, err error) error {
		if err == nil && !file.IsDir() {
			if info, err := file.Info(); err == nil {
				size += int(info.Size())
			}
		}
		return nil
	})
	return size
}

func TestSweepTakesOnlyOldGarbageOfItsPartitionAndRegion(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 2, "ab", config.StorageAsync)
	operator, live, garbage, young := c.operator(1), mixedBlocks(1), mixedBlocks(2), mixedBlocks(3)
	must(t, operator.Put(t.Context(), partition.Global, 4, slices.Concat(live, garbage)))
	must(t, operator.Put(t.Context(), partition.Global, 5, young))
	must(t, operator.Put(t.Context(), 1, 0, garbage))
	c.awaitCopies(c.regions[1], 4*len(live))
	c.awaitCopies(c.regions[2], 3*len(live))

	padding := make([]datastore.Mark, 100_000) // for several pages
	for i := range padding {
		padding[i] = math.MaxUint64 / datastore.Mark(len(padding)) * datastore.Mark(i)
	}
	if _, err := c.client(1).Sweep(t.Context(), partition.Global, 5, nil, false); err == nil {
		t.Error("a client could sweep")
	}
	if _, err := operator.Sweep(t.Context(), partition.Global, 5, []datastore.Mark{2, 1}, false); err == nil {
		t.Error("unsorted marks were taken")
	}
	swept, err := operator.Sweep(t.Context(), partition.Global, 5, marksOf(live, padding...), false)
	if want := (datastore.Swept{Blocks: 2 * 48, Bytes: 2 * 840_000}); err != nil || swept != want {
		t.Errorf("swept %+v, want %+v; error %v", swept, want, err)
	}
	checkGet(t, operator, 1, garbage)
	checkHealth(t, operator, partition.Global, slices.Concat(live, young), datastore.Health{Good: 4, Wanted: 4})
	checkHealth(t, operator, partition.Global, garbage, datastore.Health{Good: 2, Wanted: 4})
}

func TestCompactingSweepFreesTheSpace(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 1, "a", config.StorageSync)
	operator, small, large := c.operator(1), randomBlocks(1, 1500, 8000), randomBlocks(2, 40, 100_000)
	must(t, operator.Put(t.Context(), 1, 0, slices.Concat(small, large)))
	c.regions[1][0].stop()
	c.regions[1][0].start() // the journal becomes a table
	for live, liveBytes := slices.Concat(small[:50], large[:4]), 800_000; ; live, liveBytes = nil, 0 {
		_, err := operator.Sweep(t.Context(), 1, 1, marksOf(live), true)
		must(t, err)
		if size := c.regions[1][0].diskBytes(); size > 2*liveBytes+64<<10 {
			t.Errorf("%d live bytes take %d", liveBytes, size)
		}
		if checkGet(t, operator, 1, live); live == nil {
			return
		}
	}
}

func TestSpaceReturnsInTheBackground(t *testing.T) {
	t.Parallel()
	c := newTunedCluster(t, 1, "a", config.StorageAsync, brisk)
	operator, blocks := c.operator(1), randomBlocks(1, 30, 100_000)
	must(t, operator.Put(t.Context(), 1, 0, blocks))
	_, err := operator.Sweep(t.Context(), 1, 1, marksOf(blocks[:3]), false)
	must(t, err)
	eventually(t, "the segment was compacted", func() bool { return c.regions[1][0].diskBytes() < 600_000 })
	checkGet(t, operator, 1, blocks[:3])
}

func TestBlockThatIsPutAgainDuringASweepStays(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 1, "ab", config.StorageAsync)
	operator, blocks := c.operator(1), slices.Concat(randomBlocks(1, 28, 100), randomBlocks(1, 4, 20_000))
	must(t, operator.Put(t.Context(), 1, 0, blocks))
	for epoch := datastore.Epoch(1); epoch <= 20; epoch++ {
		var racing sync.WaitGroup
		racing.Go(func() {
			if _, err := operator.Sweep(t.Context(), 1, epoch, nil, epoch%10 == 0); err != nil {
				t.Error(err)
			}
		})
		for some := range slices.Chunk(blocks, 4) {
			racing.Go(func() {
				if err := operator.Put(t.Context(), 1, epoch, some); err != nil {
					t.Error(err)
				}
			})
		}
		racing.Wait()
		checkHealth(t, operator, 1, blocks, datastore.Health{Good: 2, Wanted: 2})
	}
}

func TestSweepGoesOnWithoutADeadNodeAndCancelsDebts(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 1, "abc", config.StorageAsync)
	operator, blocks, nodes := c.operator(1), mixedBlocks(1), c.regions[1]
	nodes[0].stop()
	must(t, operator.Put(t.Context(), 1, 0, blocks))
	eventually(t, "the debts were noted", func() bool { return short(nodes[1:]) == 2*uint64(len(blocks)) })
	swept, err := operator.Sweep(t.Context(), 1, 1, marksOf(blocks[:5]), true)
	wantError(t, err, datastore.ErrUnavailable)
	if !strings.Contains(err.Error(), nodes[0].Name) || swept.Blocks != 2*uint64(len(blocks)-5) {
		t.Errorf("swept %+v; error %v", swept, err)
	}
	eventually(t, "only live blocks were owed", func() bool { return short(nodes[1:]) == 2*5 })
	checkHealth(t, operator, 1, blocks[:5], datastore.Health{Good: 2, Wanted: 3, Unknown: 1})
	nodes[0].start()
	c.awaitCopies(nodes, 5)
}
