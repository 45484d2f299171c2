package clientcore

import (
	"context"
	"errors"
	"slices"
	"syscall"

	"golang.org/x/sync/errgroup"

	"globalfs/datastore"
	"globalfs/datastore/block"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

// A move copies blocks in so many streams. A step of one ends when it reaches either limit.
const (
	copyBlocks  = 64
	copyBytes   = 4 << 20
	copyStreams = 4
	// What a block counts for if its length is not known.
	usualBlockBytes = 256 << 10
)

// copies are the blocks that the tries of one move or paste have stored at its destination.
type copies struct {
	client *Client
	to     *part // nil until there are any
	stamp  *stamp
	stored map[block.Name]bool
}

func (s *copies) forget() {
	if s.to != nil {
		s.client.mu.Lock()
		defer s.client.mu.Unlock()
		s.to.stamps.giveBack(s.stamp)
		s.to = nil
	}
}

// make makes the tree's blocks durable at its destination, before the source gives it up.
func (s *copies) make(ctx context.Context, move *metawire.Move) error {
	from, to := partitionOf(move.Source.Occupant), partition.ID(move.To)
	blocks, err := s.client.treeBlocks(ctx, from, move.Source.Occupant.Ino)
	if move.BlocksDigest = namespace.BlocksDigest(blocks); err != nil || from == to {
		return err
	}
	move.Stamp = s.stampFor(s.client.parts[to])
	extents := make([]*metawire.Extent, len(blocks))
	for i, name := range blocks {
		extents[i] = &metawire.Extent{Block: name, Length: usualBlockBytes}
	}
	err = s.copy(ctx, from, extents)
	if err != nil {
		s.forget()
	}
	if errors.Is(err, datastore.ErrMissing) {
		// It may have been overwritten and collected since the list was made.
		if now, _ := s.client.treeBlocks(ctx, from, move.Source.Occupant.Ino); !slices.Equal(namespace.BlocksDigest(now), move.BlocksDigest) {
			return namespace.ErrChanged
		}
	}
	return err
}

// stampFor starts afresh if the copies so far are elsewhere, or may have been collected.
func (s *copies) stampFor(to *part) int64 {
	s.client.mu.Lock()
	defer s.client.mu.Unlock()
	if s.to != to || s.stamp.epoch < to.stamps.epoch-1 {
		if s.to != nil {
			s.to.stamps.giveBack(s.stamp)
		}
		s.to, s.stamp, s.stored = to, to.stamps.take(), map[block.Name]bool{}
	}
	return s.stamp.epoch
}

// steps divides the blocks that are not stored yet, and counts them as stored.
func (s *copies) steps(extents []*metawire.Extent, rename func(block.Name) block.Name) (steps [][]block.Name) {
	var bytes int64
	for _, extent := range extents {
		name := block.Name(extent.Block)
		if s.stored[rename(name)] {
			continue
		}
		if len(steps) == 0 || len(steps[len(steps)-1]) == copyBlocks || bytes >= copyBytes {
			steps, bytes = append(steps, nil), 0
		}
		steps[len(steps)-1], s.stored[rename(name)] = append(steps[len(steps)-1], name), true
		bytes += int64(extent.BlockOffset) + int64(extent.Length)
	}
	return steps
}

func (s *copies) copy(ctx context.Context, from partition.ID, extents []*metawire.Extent) error {
	return s.copyAs(ctx, from, extents, func(name block.Name) block.Name { return name })
}

func (s *copies) copyAs(ctx context.Context, from partition.ID, extents []*metawire.Extent, rename func(block.Name) block.Name) error {
	blocks := s.client.blocks
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(copyStreams)
	for _, some := range s.steps(extents, rename) {
		group.Go(func() error {
			fetched, err := blocks.fetch(ctx, from, some)
			if err != nil {
				return err
			}
			for i := range fetched {
				fetched[i].Name = rename(fetched[i].Name)
			}
			return patiently(ctx, func() error { return blocks.store.Put(ctx, s.to.id, datastore.Epoch(s.stamp.epoch), fetched) })
		})
	}
	return group.Wait()
}

func (c *Client) treeBlocks(ctx context.Context, in partition.ID, top namespace.Ino) ([][]byte, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	reply, err := c.parts[in].fetch(ctx, &metawire.ReadRequest{Want: metawire.Want_BLOCKS, Ino: top})
	switch {
	case err != nil:
		return nil, err
	case reply.Errno != 0:
		return nil, syscall.Errno(reply.Errno)
	}
	return reply.Blocks, nil
}
