package clientcore

import (
	"context"
	"errors"
	"slices"

	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

// A copy gives up when its source has been changed and collected under it this often in a row.
const maxCollections = 4

// Range is a part of an open file. It ends early where the file does.
type Range struct {
	File           *File
	Offset, Length int64
}

// Whole returns the range of all of the file's bytes.
func (f *File) Whole() Range { return Range{File: f, Length: namespace.MaxFileSize} }

// CopyFrom pastes ranges one after the other at an offset, as many at a time as one paste takes. It returns
// how many bytes it has copied, also with an error.
func (f *File) CopyFrom(ctx context.Context, writer *namespace.Caller, offset int64, ranges ...Range) (copied int64, err error) {
	for collections := 0; len(ranges) > 0; {
		pieces, rest, err := yankSome(ctx, ranges)
		if err == nil {
			err = f.Paste(ctx, writer, offset+copied, false, pieces...)
		}
		if collections++; errors.Is(err, ErrCollected) && collections < maxCollections {
			for _, id := range partitionsOf(pieces) {
				f.client.refresh(ctx, Ref{Partition: id})
			}
			continue
		} else if err != nil {
			return copied, err
		}
		for _, piece := range pieces {
			copied += piece.Length
		}
		ranges, collections = rest, 0
	}
	return copied, nil
}

func partitionsOf(pieces []Slice) (ids []partition.ID) {
	for _, piece := range pieces {
		if !slices.Contains(ids, piece.Partition) {
			ids = append(ids, piece.Partition)
		}
	}
	return ids
}

// yankSome yanks the start of some ranges, up to MaxSliceExtents, and returns what is left of them.
func yankSome(ctx context.Context, ranges []Range) (pieces []Slice, rest []Range, err error) {
	rest = slices.Clone(ranges)
	for room := MaxSliceExtents; len(rest) > 0 && room > 0; {
		r := &rest[0]
		piece, attr, err := r.File.Yank(ctx, r.Offset, r.Length)
		if err != nil {
			return nil, nil, err
		}
		if len(piece.Extents) > room {
			piece = piece.Cut(0, piece.Extents[room].Offset)
		}
		pieces, room = append(pieces, piece), room-len(piece.Extents)
		// The first size that is seen holds, or the copy of a file that keeps growing would never end.
		r.Offset, r.Length = r.Offset+piece.Length, min(r.Length, attr.Size-r.Offset)-piece.Length
		if r.Length <= 0 {
			rest = rest[1:]
		}
	}
	return pieces, rest, nil
}
