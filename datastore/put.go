package datastore

import (
	"context"
	"errors"
	"fmt"

	"golang.org/x/sync/errgroup"

	"globalfs/datastore/block"
	"globalfs/datastore/internal/fleet"
	"globalfs/internal/rpc"
	"globalfs/internal/wire/blockwire"
	"globalfs/partition"
)

// Enough for 32 MiB to cross the WAN in one round trip.
const parallelBatches = 16

// Put returns once every block is durable in two datacenters of the partition's region; for the global
// partition, of two regions; or as far as its class has those. The other copies follow in the background, so the blocks' Data must not
// change even after Put returns. Putting a block again is cheap for the nodes, and raises its stamp.
func (c *Client) Put(ctx context.Context, p partition.ID, stamp Epoch, blocks []block.Block) error {
	return c.PutAt(ctx, p, stamp, Usual, blocks)
}

// PutAt is Put for any level.
func (c *Client) PutAt(ctx context.Context, p partition.ID, stamp Epoch, level Level, blocks []block.Block) error {
	var batches [][]*blockwire.Block
	for _, alike := range byClass(blocks, func(b block.Block) block.Name { return b.Name }) {
		some, err := batch(alike, stamp)
		if err != nil {
			return err
		}
		batches = append(batches, some...)
	}
	return c.withView(p, func(v *fleet.View) error {
		if len(blocks) == 0 {
			return nil
		}
		return putFailure(ctx, store(ctx, v, p, level, batches))
	})
}

func putFailure(ctx context.Context, err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, ErrLevel):
		return err
	case fleet.IsRefusal(err):
		return failure(ctx, ErrRefused, err)
	case fleet.HasCode(err, rpc.CodeNoSpace):
		return failure(ctx, ErrNoSpace, err)
	default:
		return failure(ctx, ErrUnavailable, err)
	}
}

func storeBatch(ctx context.Context, v *fleet.View, p partition.ID, level Level, blocks []*blockwire.Block, stampOnly bool) error {
	wait, possible := v.WaitFor(p, block.Name(blocks[0].Name).Class(), int(level))
	if !possible {
		return ErrLevel
	}
	return v.Store(ctx, p, blocks, wait, stampOnly)
}

func store(ctx context.Context, v *fleet.View, p partition.ID, level Level, batches [][]*blockwire.Block) error {
	if len(batches) == 1 {
		return storeBatch(ctx, v, p, level, batches[0], false)
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(parallelBatches)
	for _, blocks := range batches {
		group.Go(func() error {
			if ctx.Err() != nil {
				return ctx.Err()
			}
			return storeBatch(ctx, v, p, level, blocks, false)
		})
	}
	return group.Wait()
}

func batch(blocks []block.Block, stamp Epoch) ([][]*blockwire.Block, error) {
	var batches [][]*blockwire.Block
	var current []*blockwire.Block
	size := 0
	for i := range blocks {
		b := &blocks[i]
		if len(b.Data) > block.MaxSize {
			return nil, fmt.Errorf("%w: block %s has %d bytes, over the limit of %d", ErrRefused, b.Name, len(b.Data), block.MaxSize)
		}
		if size >= blockwire.BatchBytes || len(current) >= blockwire.BatchBlocks {
			batches, current, size = append(batches, current), nil, 0
		}
		current, size = append(current, blockwire.FromBlock(b, uint64(stamp))), size+len(b.Data)
	}
	return append(batches, current), nil
}
