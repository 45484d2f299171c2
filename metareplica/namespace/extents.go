package namespace

import (
	"iter"
	"math"

	"github.com/google/btree"

	"globalfs/datastore/block"
	"globalfs/internal/wire/metawire"
)

const treeDegree = 16

// Extent says that a range of a file holds a range of a block.
type Extent struct {
	Offset      int64
	Length      int64
	Block       block.Name
	BlockOffset int32
	Tail        int32 // the block is known to go on for this many bytes
}

// DecodeExtent reports false for an extent that is malformed.
func DecodeExtent(e *metawire.Extent) (Extent, bool) {
	if len(e.Block) != len(block.Name{}) || e.Length <= 0 || e.BlockOffset < 0 || e.Length > math.MaxInt32-e.BlockOffset {
		return Extent{}, false
	}
	return Extent{Offset: e.Offset, Length: int64(e.Length), Block: block.Name(e.Block), BlockOffset: e.BlockOffset, Tail: min(max(e.Tail, 0), block.MaxSize)}, true
}

// Encode returns the extent as it is sent and stored.
func (e Extent) Encode() *metawire.Extent {
	return &metawire.Extent{Offset: e.Offset, Length: int32(e.Length), Block: e.Block[:], BlockOffset: e.BlockOffset, Tail: e.Tail}
}

// End returns the offset after the extent's last byte.
func (e Extent) End() int64 { return e.Offset + e.Length }

// Clip returns the part of the extent from start up to end, which must overlap it.
func (e Extent) Clip(start, end int64) Extent {
	start, end = max(start, e.Offset), min(end, e.End())
	tail := min(int64(e.Tail)+e.End()-end, block.MaxSize)
	return Extent{Offset: start, Length: end - start, Block: e.Block, BlockOffset: e.BlockOffset + int32(start-e.Offset), Tail: int32(tail)}
}

type fileExtent struct {
	ino Ino
	Extent
}

// Extents holds the extents of many files. Those of one file never overlap.
type Extents struct{ tree *btree.BTreeG[*fileExtent] }

// NewExtents returns an empty set.
func NewExtents() Extents {
	return Extents{btree.NewG(treeDegree, func(a, b *fileExtent) bool {
		return a.ino < b.ino || a.ino == b.ino && a.Offset < b.Offset
	})}
}

// Clone returns a copy, in constant time, that may be read while the original changes.
func (s Extents) Clone() Extents { return Extents{s.tree.Clone()} }

// Len returns the number of extents of all files.
func (s Extents) Len() int { return s.tree.Len() }

// All yields every extent with its file, in order.
func (s Extents) All() iter.Seq2[Ino, Extent] { return s.From(0, 0) }

// From is All from the extents that start at an offset of a file or later.
func (s Extents) From(ino Ino, offset int64) iter.Seq2[Ino, Extent] {
	return func(yield func(Ino, Extent) bool) {
		s.tree.AscendGreaterOrEqual(&fileExtent{ino, Extent{Offset: offset}}, func(e *fileExtent) bool { return yield(e.ino, e.Extent) })
	}
}

// Overlapping yields, whole and in order, a file's extents that have a byte from start up to end.
func (s Extents) Overlapping(ino Ino, start, end int64) iter.Seq[Extent] {
	return func(yield func(Extent) bool) {
		from := &fileExtent{ino, Extent{Offset: start}}
		if start > 0 {
			s.tree.DescendLessOrEqual(from, func(e *fileExtent) bool {
				if e.ino == ino && e.End() > start {
					from = e
				}
				return false
			})
		}
		s.tree.AscendGreaterOrEqual(from, func(e *fileExtent) bool {
			return e.ino == ino && e.Offset < end && start < end && yield(e.Extent)
		})
	}
}

// Covered returns how many bytes of a file from start up to end are not in holes.
func (s Extents) Covered(ino Ino, start, end int64) (covered int64) {
	for e := range s.Overlapping(ino, start, end) {
		covered += e.Clip(start, end).Length
	}
	return covered
}

// Add adds an extent that overlaps no other.
func (s Extents) Add(ino Ino, e Extent) { s.tree.ReplaceOrInsert(&fileExtent{ino, e}) }

// Apply makes an edit, and returns by how much the number of extents has grown.
func (s Extents) Apply(edit ExtentEdit) int {
	before := s.Len()
	var covered []Extent
	for e := range s.Overlapping(edit.Ino, edit.Start, edit.End) {
		covered = append(covered, e)
	}
	for _, e := range covered {
		if e.Offset < edit.Start {
			s.Add(edit.Ino, e.Clip(e.Offset, edit.Start))
		} else {
			s.tree.Delete(&fileExtent{edit.Ino, e})
		}
		if e.End() > edit.End {
			s.Add(edit.Ino, e.Clip(edit.End, e.End()))
		}
	}
	for i, e := range edit.With {
		if i == 0 {
			e = s.joinPrevious(edit.Ino, e)
		}
		s.Add(edit.Ino, e)
	}
	return s.Len() - before
}

// joinPrevious extends e over the extent before it, if it goes on where that one ends in the same block.
func (s Extents) joinPrevious(ino Ino, e Extent) Extent {
	if e.BlockOffset == 0 {
		return e
	}
	for previous := range s.Overlapping(ino, e.Offset-1, e.Offset) {
		if previous.Block == e.Block && int64(previous.BlockOffset)+previous.Length == int64(e.BlockOffset) {
			previous.Length, previous.Tail = previous.Length+e.Length, e.Tail
			return previous
		}
	}
	return e
}

// Clear removes all extents of a file.
func (s Extents) Clear(ino Ino) { s.Apply(ExtentEdit{Ino: ino, End: MaxFileSize}) }
