package datastore

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"

	"globalfs/datastore/block"
	"globalfs/datastore/internal/fleet"
	"globalfs/internal/wire/blockwire"
	"globalfs/partition"
)

// Reads share the connection, and should not wait behind more than this.
const marksPerPage = 1 << 15

// Mark is the first 8 bytes of a block's name. Garbage that shares its mark with a live block is kept.
type Mark uint64

// MarkOf returns the mark of a block. Marks sort as their names do.
func MarkOf(name block.Name) Mark { return Mark(binary.BigEndian.Uint64(name[:])) }

// Swept is what a sweep deleted, counting every copy.
type Swept struct{ Blocks, Bytes uint64 }

// Sweep deletes, on every storage node of the client's own region, the blocks of p that are stamped before
// the given epoch and whose mark is not in live, which must be sorted. The test and the delete are atomic
// with Put, so a block that is put again meanwhile stays. With compact, it returns when the space is free.
//
// It sweeps the nodes that answer, and returns ErrUnavailable with the names of the others. It has no
// deadline, and needs the node role.
func (c *Client) Sweep(ctx context.Context, p partition.ID, before Epoch, live []Mark, compact bool) (Swept, error) {
	if !slices.IsSorted(live) {
		return Swept{}, errors.New("the live marks of a sweep are not sorted")
	}
	region := c.view().Own
	if region == nil {
		return Swept{}, nil
	}
	if p != partition.Global && p != region.ID {
		return Swept{}, fmt.Errorf("region %s does not keep partition %d", region.Name, p)
	}
	swept, failures := make([]Swept, len(region.Members)), make([]error, len(region.Members))
	var calls sync.WaitGroup
	for i, m := range region.Members {
		calls.Go(func() {
			if swept[i], failures[i] = sweepNode(ctx, m, p, before, live); failures[i] == nil && compact {
				failures[i] = m.Compact(ctx)
			}
			if region.Drains(m) && ctx.Err() == nil {
				failures[i] = nil // it may be dead for good, and its space is of no more use
			}
		})
	}
	calls.Wait()
	var sum Swept
	for _, s := range swept {
		sum.Blocks, sum.Bytes = sum.Blocks+s.Blocks, sum.Bytes+s.Bytes
	}
	if err := errors.Join(failures...); err != nil {
		return sum, failure(ctx, ErrUnavailable, err)
	}
	return sum, nil
}

// sweepNode sends pages whose ranges cover all marks. Each stands alone, so a lost one only keeps garbage.
func sweepNode(ctx context.Context, m *fleet.Member, p partition.ID, before Epoch, live []Mark) (swept Swept, err error) {
	for first := Mark(0); ; {
		count, last := len(live), Mark(math.MaxUint64)
		if count > marksPerPage {
			count, last = marksPerPage, live[marksPerPage-1]
		}
		marks := make([]byte, 0, count*blockwire.MarkSize)
		for _, mark := range live[:count] {
			marks = binary.BigEndian.AppendUint64(marks, uint64(mark))
		}
		reply, err := m.Sweep(ctx, &blockwire.SweepRequest{
			Partition: int16(p), Before: int64(before), First: int64(first), Last: int64(last), Live: marks,
		})
		if err != nil {
			return swept, err
		}
		swept.Blocks, swept.Bytes = swept.Blocks+uint64(reply.Blocks), swept.Bytes+uint64(reply.Bytes)
		if last == math.MaxUint64 {
			return swept, nil
		}
		first = last + 1
		next, _ := slices.BinarySearch(live, first)
		live = live[next:]
	}
}
