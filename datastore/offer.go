package datastore

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"globalfs/datastore/block"
	"globalfs/datastore/internal/fleet"
	"globalfs/internal/wire/blockwire"
	"globalfs/partition"
)

// A node that has not answered an offer by then is taken to lack the blocks.
const offerPatience = 2 * time.Second

// PutLacking is PutAt for blocks that may be there already. It takes one more round trip, to the nearest region
// that keeps them, and sends the bytes of only those that are lacking. It returns the bytes that it has saved.
func (c *Client) PutLacking(ctx context.Context, p partition.ID, stamp Epoch, level Level, blocks []block.Block) (saved int, err error) {
	var present []block.Name
	var lacking []block.Block
	held := map[block.Name]block.Block{}
	for i, found := range c.offer(ctx, p, blocks) {
		if b := blocks[i]; found {
			present, held[b.Name], saved = append(present, b.Name), b, saved+len(b.Data)
		} else {
			lacking = append(lacking, b)
		}
	}
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return c.PutAt(ctx, p, stamp, level, lacking) })
	group.Go(func() error {
		// One node's word is only a hint. The stamp makes sure of the copies.
		r := restamping{client: c, partition: p, stamp: stamp, level: level, smallest: 1}
		r.bytesOf = func(_ context.Context, names []block.Name) ([]block.Block, error) {
			return []block.Block{held[names[0]]}, nil
		}
		return r.run(ctx, present)
	})
	return saved, group.Wait()
}

// offer asks one home of each block whether it has it.
func (c *Client) offer(ctx context.Context, p partition.ID, blocks []block.Block) []bool {
	v, asked := c.view(), map[*fleet.Member][]int{}
	for i, b := range blocks {
		if regions := nearestFirst(v, v.KeepersOf(p, b.Name.Class())); len(regions) > 0 {
			if home := regions[0].LiveHome(p, b.Name); !home.Suspect() {
				asked[home] = append(asked[home], i)
			}
		}
	}
	ctx, cancel := context.WithTimeout(ctx, offerPatience)
	defer cancel()
	found := make([]bool, len(blocks))
	var calls sync.WaitGroup
	for home, places := range asked {
		calls.Go(func() {
			ctx, giveUp := context.WithCancel(ctx) // on this node alone, when it is late
			defer giveUp()
			for some := range slices.Chunk(places, blockwire.BatchBlocks) {
				names := make([]block.Name, len(some))
				for n, i := range some {
					names[n] = blocks[i].Name
				}
				reply, err := home.Has(ctx, blockwire.AskFor(p, names), giveUp)
				if err != nil || len(reply.Presence) != len(some) {
					return
				}
				for n, i := range some {
					found[i] = reply.Presence[n] == blockwire.Presence_HELD
				}
			}
		})
	}
	calls.Wait()
	return found
}

// Secure waits until blocks that have been put are durable at a level. It skips those that have been collected.
func (c *Client) Secure(ctx context.Context, p partition.ID, stamp Epoch, level Level, names []block.Name) error {
	r := restamping{client: c, partition: p, stamp: stamp, level: level, smallest: 1}
	r.bytesOf = func(ctx context.Context, names []block.Name) ([]block.Block, error) {
		blocks, err := c.Get(ctx, p, names)
		if errors.Is(err, ErrMissing) {
			return nil, nil
		}
		return blocks, err
	}
	return r.run(ctx, names)
}
