package datastore

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sync/errgroup"

	"globalfs/internal/block"
	"globalfs/internal/datastore/internal/fleet"
	"globalfs/internal/partition"
	"globalfs/internal/rpc"
	"globalfs/internal/wire/blockwire"
)

// Enough for 32 MiB to cross the WAN in one round trip.
const parallelBatches = 16

var errRefused = errors.New("the put was refused")

// Put returns once every block is durable in two datacenters of the partition's region; for the global
// partition, of two regions. The other copies follow in the background, so the blocks' Data must not
// change even after Put returns. Putting a block again is cheap for the nodes, and raises its stamp.
func (c *Client) Put(ctx context.Context, p partition.ID, stamp Epoch, blocks []block.Block) error {
	regions, err := c.regionsOf(p)
	if err != nil || len(blocks) == 0 {
		return err
	}
	batches, err := batch(slices.Clone(blocks), stamp)
	if err != nil {
		return err
	}
	switch err := c.store(ctx, p, batches, regions); {
	case err == nil:
		return nil
	case fleet.HasCode(err, rpc.CodeInvalid), fleet.HasCode(err, rpc.CodeDenied):
		return failure(ctx, errRefused, err)
	case fleet.HasCode(err, rpc.CodeNoSpace):
		return failure(ctx, ErrNoSpace, err)
	default:
		return failure(ctx, ErrUnavailable, err)
	}
}

func (c *Client) store(ctx context.Context, p partition.ID, batches [][]*blockwire.Block, regions []*fleet.Region) error {
	// Two regions can't survive the loss of either anyway, as one of them holds half of the global
	// ring's votes. Waiting for both would only stop the larger one when the smaller is cut off.
	enough := 1
	if len(regions) >= 3 {
		enough = 2
	}
	if len(batches) == 1 {
		return c.fleet.Store(ctx, p, batches[0], regions, enough)
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(parallelBatches)
	for _, blocks := range batches {
		group.Go(func() error {
			if ctx.Err() != nil {
				return ctx.Err()
			}
			return c.fleet.Store(ctx, p, blocks, regions, enough)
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
			return nil, fmt.Errorf("%w: block %s has %d bytes, over the limit of %d", errRefused, b.Name, len(b.Data), block.MaxSize)
		}
		if size >= blockwire.BatchBytes || len(current) >= blockwire.BatchBlocks {
			batches, current, size = append(batches, current), nil, 0
		}
		current, size = append(current, blockwire.FromBlock(b, uint64(stamp))), size+len(b.Data)
	}
	return append(batches, current), nil
}
