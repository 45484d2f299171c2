package storagenode

import (
	"context"
	"time"

	"globalfs/datastore/block"
	"globalfs/datastore/storagenode/internal/disk"
	"globalfs/partition"
)

const (
	longestScrub = 14 * 24 * time.Hour
	// The position is saved after this many blocks, so that a node that restarts often still gets through.
	scrubbedPerPage = 256
)

// scrub slowly verifies every block, again and again.
func (n *Node) scrub(ctx context.Context) {
	for await(ctx, time.After(n.tuning.ScrubRest)) {
		if err := n.scrubToEnd(ctx); err != nil && ctx.Err() == nil {
			n.log.Error("cannot scrub the blocks", "error", err)
		}
	}
}

func (n *Node) scrubToEnd(ctx context.Context) error {
	position, err := n.store.ScrubPosition()
	if err != nil {
		return err
	}
	for _, p := range n.partitions() {
		if p > position.Partition {
			position = disk.Key{Partition: p}
		}
		if p == position.Partition {
			if err := n.scrubPartition(ctx, p, &position.Name); err != nil {
				return err
			}
		}
	}
	return n.store.SetScrubPosition(disk.Key{})
}

func (n *Node) scrubPartition(ctx context.Context, p partition.ID, from *block.Name) error {
	var limit pacer
	for from != nil {
		page, next, err := n.store.Page(p, *from, scrubbedPerPage)
		if err != nil || len(page) == 0 {
			return err
		}
		if err := n.store.SetScrubPosition(page[0].Key); err != nil {
			return err
		}
		blocks, bytes := n.store.Totals()
		rate := max(n.tuning.ScrubRate, (bytes+blocks*minBlockCost)/uint64(longestScrub.Seconds()))
		for _, l := range page {
			n.inspect(l.Key)
			n.scrubbed.Add(1)
			if err := limit.spend(ctx, max(l.Size, minBlockCost), rate); err != nil {
				return err
			}
		}
		from = next
	}
	return nil
}

// partitions returns, in order, those that the node keeps blocks of.
func (n *Node) partitions() []partition.ID { return []partition.ID{partition.Global, n.term().Own.ID} }
