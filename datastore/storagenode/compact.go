package storagenode

import (
	"context"
	"time"

	"globalfs/datastore/storagenode/internal/disk"
	"globalfs/internal/wire/blockwire"
)

const (
	compactionRate = 32 << 20 // bytes a second, while nobody waits
	// Garbage that was not worth compacting becomes so as the disk fills.
	compactionInterval = time.Minute
	// Lets the pages of a sweep arrive, so that what one spares is not moved before the next deletes it.
	compactionDelay = 2 * time.Second
)

// compact answers a caller who waits for the space.
func (n *Node) compact(ctx context.Context, _ *blockwire.Empty) (*blockwire.Empty, error) {
	n.compactionsAwaited.Add(1)
	defer n.compactionsAwaited.Add(-1)
	defer n.noticeDamage()
	atOnce := func(ctx context.Context, _ int) error { return ctx.Err() }
	return &blockwire.Empty{}, diskFailure(n.store.Compact(ctx, disk.Compaction{Thorough: true, Pace: atOnce}))
}

func (n *Node) compactInBackground(ctx context.Context) {
	var limit pacer
	pace := func(ctx context.Context, bytes int) error {
		if n.compactionsAwaited.Load() > 0 {
			return ctx.Err()
		}
		return limit.spend(ctx, bytes, compactionRate)
	}
	for await(ctx, time.After(min(compactionDelay, n.tuning.RetryPause))) {
		if err := n.store.Compact(ctx, disk.Compaction{Pace: pace}); err != nil && ctx.Err() == nil {
			n.log.Error("cannot compact the blocks", "error", err)
		}
		n.noticeDamage()
		if !awaitWithin(ctx, n.garbageMade, compactionInterval) {
			return
		}
	}
}
