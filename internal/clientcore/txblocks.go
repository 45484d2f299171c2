package clientcore

import (
	"context"
	"slices"

	"golang.org/x/sync/errgroup"

	"globalfs/datastore"
	"globalfs/datastore/block"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

// A transaction keeps up to this much of what it has written in memory.
const txUnsentBytes = 8 << 20

// txBlocks are the blocks of all the tries of one transaction. None is stored twice, unless it may have been collected.
type txBlocks struct {
	client      *Client
	copies      map[partition.ID]*copies
	unsent      map[placedBlock]block.Block
	unsentBytes int
	firstStamps map[partition.ID]int64 // with which written bytes were put
}

func newTxBlocks(c *Client) *txBlocks {
	return &txBlocks{client: c, copies: map[partition.ID]*copies{}, unsent: map[placedBlock]block.Block{}, firstStamps: map[partition.ID]int64{}}
}

func (b *txBlocks) in(id partition.ID) *copies {
	if b.copies[id] == nil {
		b.copies[id] = &copies{client: b.client}
	}
	return b.copies[id]
}

func (b *txBlocks) forget() {
	for _, copies := range b.copies {
		copies.forget()
	}
}

// forgetExpired reports whether written bytes may have been collected. If so they must all be written again.
func (b *txBlocks) forgetExpired() (expired bool) {
	b.client.mu.Lock()
	for id, stamp := range b.firstStamps {
		expired = expired || stamp < b.client.parts[id].stamps.epoch-1
	}
	b.client.mu.Unlock()
	if expired {
		b.forget()
		*b = *newTxBlocks(b.client)
	}
	return expired
}

func (b *txBlocks) add(ctx context.Context, id partition.ID, uid int32, class block.Class, data []byte) (Slice, error) {
	key, err := b.client.blocks.ownerKey(ctx, uid)
	s := Slice{Partition: id}
	for len(data) > 0 && err == nil {
		length := block.Cut(data)
		made := block.New(key, slices.Clone(data[:length])).In(class)
		s.Extents = append(s.Extents, namespace.Extent{Offset: s.Length, Length: int64(length), Block: made.Name})
		s.Length, data, b.unsent[placedBlock{id, made.Name}] = s.Length+int64(length), data[length:], made
		if b.unsentBytes += length; b.unsentBytes >= txUnsentBytes {
			err = b.flush(ctx)
		}
	}
	return s, err
}

func (b *txBlocks) withholds(s Slice) bool {
	return slices.ContainsFunc(s.Extents, func(e namespace.Extent) bool { return b.unsent[placedBlock{s.Partition, e.Block}].Data != nil })
}

func (b *txBlocks) flush(ctx context.Context) error {
	byPartition := map[partition.ID][]block.Block{}
	for placed, unsent := range b.unsent {
		byPartition[placed.partition] = append(byPartition[placed.partition], unsent)
	}
	var group errgroup.Group
	var err error
	for id, blocks := range byPartition {
		var stamp int64
		if stamp, err = b.in(id).anchor(ctx, id); err != nil {
			break
		}
		if _, known := b.firstStamps[id]; !known {
			b.firstStamps[id] = stamp
		}
		copies := b.in(id)
		group.Go(func() error { return b.put(ctx, id, copies, blocks) })
	}
	if failure := group.Wait(); failure != nil {
		return failure
	} else if err == nil {
		clear(b.unsent)
		b.unsentBytes = 0
	}
	return err
}

func (b *txBlocks) put(ctx context.Context, id partition.ID, to *copies, blocks []block.Block) error {
	blocks = slices.DeleteFunc(blocks, func(unsent block.Block) bool { return to.stored[unsent.Name] })
	if len(blocks) == 0 {
		return nil
	}
	err := patiently(ctx, func() error { return b.client.blocks.store.Put(ctx, id, datastore.Epoch(to.stamp.epoch), blocks) })
	if err != nil {
		return err
	}
	for _, stored := range blocks {
		to.stored[stored.Name] = true
		b.client.blocks.keep(stored)
	}
	return nil
}

func (b *txBlocks) read(ctx context.Context, s Slice, buf []byte) error {
	stored := s.Cut(0, int64(len(buf)))
	own := slices.Clone(stored.Extents)
	stored.Extents = slices.DeleteFunc(stored.Extents, func(e namespace.Extent) bool { return b.unsent[placedBlock{s.Partition, e.Block}].Data != nil })
	err := b.client.ReadSlice(ctx, stored, buf)
	for _, extent := range own {
		if data := b.unsent[placedBlock{s.Partition, extent.Block}].Data; int(extent.BlockOffset) < len(data) {
			copy(buf[extent.Offset:extent.End()], data[extent.BlockOffset:])
		}
	}
	return err
}
