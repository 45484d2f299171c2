package datastore

import (
	"context"
	"errors"
	"slices"

	"golang.org/x/sync/errgroup"

	"globalfs/internal/block"
	"globalfs/internal/datastore/internal/fleet"
	"globalfs/internal/partition"
	"globalfs/internal/rpc"
	"globalfs/internal/wire/blockwire"
)

// A batch that has too few copies is halved until it is this small, and then fetched and put.
const refillBlocks = 8

var errTooFewCopies = errors.New("too few copies")

// Restamp is a Put of blocks that are there already, by name. It promises all that Put does: the stamp is
// durable on as many copies, and a sweep that had not deleted a copy by then spares it.
//
// It moves no bytes, except those of blocks that have fewer copies than a put leaves, as when a sweep has
// reached only some nodes. It fails with ErrMissing if a block has none.
func (c *Client) Restamp(ctx context.Context, p partition.ID, stamp Epoch, names []block.Name) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(parallelBatches)
	// Copies that follow in the background keep using the names.
	for some := range slices.Chunk(slices.Clone(names), blockwire.BatchBlocks) {
		group.Go(func() error { return c.restamp(ctx, p, stamp, some) })
	}
	return group.Wait()
}

func (c *Client) restamp(ctx context.Context, p partition.ID, stamp Epoch, names []block.Name) error {
	if ctx.Err() != nil {
		return ctx.Err()
	}
	bare := make([]*blockwire.Block, len(names))
	for i := range names {
		bare[i] = &blockwire.Block{Name: names[i][:], Stamp: int64(stamp)}
	}
	err := c.withView(p, func(v *fleet.View) error {
		err := v.Store(ctx, p, bare, true)
		if fleet.HasCode(err, rpc.CodeLacking) {
			return errTooFewCopies
		}
		return putFailure(ctx, err)
	})
	switch {
	case !errors.Is(err, errTooFewCopies):
		return err
	case len(names) > refillBlocks:
		if err := c.restamp(ctx, p, stamp, names[:len(names)/2]); err != nil {
			return err
		}
		return c.restamp(ctx, p, stamp, names[len(names)/2:])
	}
	blocks, err := c.Get(ctx, p, names)
	if err != nil {
		return err
	}
	return c.Put(ctx, p, stamp, blocks)
}
