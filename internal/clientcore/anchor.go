package clientcore

import (
	"context"
	"slices"

	"globalfs/datastore"
	"globalfs/datastore/block"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

// anchor makes slices as safe to refer to in a partition as blocks that have just been put there: it
// stamps anew those that are in the partition, and copies the others. It returns the stamp for the command
// that refers to them, and fails with ErrCollected if a block is gone.
//
// One copies serves all the tries of an update, and must be told to forget afterwards. A further call repeats
// only what is new, unless the partition is another one or the stamp has become too old. It takes the mutex.
func (s *copies) anchor(ctx context.Context, to partition.ID, pieces ...Slice) (stamp int64, err error) {
	c := s.client
	p, err := c.part(to)
	if err != nil {
		return 0, err
	}
	c.mu.Lock()
	err = p.awaitRegistration(ctx) // which brings the epoch
	c.mu.Unlock()
	if err != nil {
		return 0, err
	}
	stamp = s.stampFor(p)
	var present []block.Name
	foreign := map[partition.ID][]*metawire.Extent{}
	for _, piece := range pieces {
		for _, extent := range piece.Extents {
			if piece.Partition != to {
				foreign[piece.Partition] = append(foreign[piece.Partition], extent.Encode())
			} else if !s.stored[extent.Block] {
				present, s.stored[extent.Block] = append(present, extent.Block), true
			}
		}
	}
	err = patiently(ctx, func() error { return c.blocks.store.Restamp(ctx, to, datastore.Epoch(stamp), present) })
	for from, extents := range foreign {
		if err != nil {
			break
		}
		if _, left := c.part(from); left != nil {
			err = ErrCollected
		} else {
			err = s.copy(ctx, from, extents)
		}
	}
	if err != nil {
		s.forget()
	}
	return stamp, sliceError(err)
}

func (s Slice) isIn(class block.Class) bool {
	return !slices.ContainsFunc(s.Extents, func(e namespace.Extent) bool { return e.Block.Class() != class })
}

// convert returns a slice whose blocks are all in a class. If it has to make any, they are all in the partition.
func (s *copies) convert(ctx context.Context, to partition.ID, class block.Class, piece Slice) (Slice, error) {
	if piece.isIn(class) {
		return piece, nil
	}
	if _, left := s.client.part(piece.Partition); left != nil {
		return Slice{}, ErrCollected
	}
	if _, err := s.anchor(ctx, to); err != nil {
		return Slice{}, err
	}
	converted := Slice{Partition: to, Length: piece.Length, Extents: slices.Clone(piece.Extents)}
	var lacking []*metawire.Extent
	for i, extent := range piece.Extents {
		if converted.Extents[i].Block = extent.Block.In(class); piece.Partition != to || extent.Block.Class() != class {
			lacking = append(lacking, extent.Encode())
		}
	}
	err := s.copyAs(ctx, piece.Partition, lacking, func(name block.Name) block.Name { return name.In(class) })
	if err != nil {
		s.forget()
	}
	return converted, sliceError(err)
}
