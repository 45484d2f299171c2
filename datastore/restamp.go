package datastore

import (
	"context"
	"errors"
	"slices"

	"golang.org/x/sync/errgroup"

	"globalfs/datastore/block"
	"globalfs/datastore/internal/fleet"
	"globalfs/internal/rpc"
	"globalfs/internal/wire/blockwire"
	"globalfs/partition"
)

// Restamp fetches and puts so many blocks at a time, if some of them have too few copies.
const refillBlocks = 8

var errTooFewCopies = errors.New("too few copies")

// Restamp is a Put of blocks that are there already, by name. It promises all that Put does: the stamp is
// durable on as many copies, and a sweep that had not deleted a copy by then spares it.
//
// It moves no bytes, except those of blocks that have fewer copies than a put leaves, as when a sweep has
// reached only some nodes. It fails with ErrMissing if a block has none.
func (c *Client) Restamp(ctx context.Context, p partition.ID, stamp Epoch, names []block.Name) error {
	r := restamping{client: c, partition: p, stamp: stamp, smallest: refillBlocks}
	r.bytesOf = func(ctx context.Context, names []block.Name) ([]block.Block, error) { return c.Get(ctx, p, names) }
	return r.run(ctx, names)
}

// restamping is one put by name. A batch that has too few copies is halved down to the smallest size, and put with its bytes.
type restamping struct {
	client    *Client
	partition partition.ID
	stamp     Epoch
	level     Level
	smallest  int
	bytesOf   func(context.Context, []block.Name) ([]block.Block, error)
}

func (r *restamping) run(ctx context.Context, names []block.Name) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(parallelBatches)
	// Copies that follow in the background keep using the names, which byClass copies.
	for _, alike := range byClass(names, func(name block.Name) block.Name { return name }) {
		for some := range slices.Chunk(alike, blockwire.BatchBlocks) {
			group.Go(func() error { return r.batch(ctx, some) })
		}
	}
	return group.Wait()
}

func (r *restamping) batch(ctx context.Context, names []block.Name) error {
	if ctx.Err() != nil {
		return ctx.Err()
	}
	bare := make([]*blockwire.Block, len(names))
	for i := range names {
		bare[i] = &blockwire.Block{Name: names[i][:], Stamp: int64(r.stamp)}
	}
	err := r.client.withView(r.partition, func(v *fleet.View) error {
		err := storeBatch(ctx, v, r.partition, r.level, bare, true)
		if fleet.HasCode(err, rpc.CodeLacking) {
			return errTooFewCopies
		}
		return putFailure(ctx, err)
	})
	switch {
	case !errors.Is(err, errTooFewCopies):
		return err
	case len(names) > r.smallest:
		if err := r.batch(ctx, names[:len(names)/2]); err != nil {
			return err
		}
		return r.batch(ctx, names[len(names)/2:])
	}
	blocks, err := r.bytesOf(ctx, names)
	if err != nil {
		return err
	}
	return r.client.PutAt(ctx, r.partition, r.stamp, r.level, blocks)
}
