package clientcore

import (
	"context"
	"errors"
	"slices"
	"syscall"

	"golang.org/x/sync/errgroup"

	"globalfs/internal/block"
	"globalfs/internal/datastore"
	"globalfs/internal/metareplica/namespace"
	"globalfs/internal/partition"
	"globalfs/internal/wire/metawire"
)

// A move copies blocks this many at a time, in this many streams.
const (
	copyBlocks  = 16
	copyStreams = 4
)

// copies are the blocks that the tries of one move have stored at its destination.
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
	var names []block.Name
	for _, name := range blocks {
		if name := block.Name(name); !s.stored[name] {
			names, s.stored[name] = append(names, name), true
		}
	}
	err = s.copy(ctx, from, names)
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

func (s *copies) copy(ctx context.Context, from partition.ID, names []block.Name) error {
	blocks := s.client.blocks
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(copyStreams)
	for some := range slices.Chunk(names, copyBlocks) {
		group.Go(func() error {
			fetched, err := blocks.fetch(ctx, from, some)
			if err != nil {
				return err
			}
			return blockError(blocks.store.Put(ctx, s.to.id, datastore.Epoch(s.stamp.epoch), fetched))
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
