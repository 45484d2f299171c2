package state

import (
	"slices"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
)

// Rewritable returns a file whose extents compaction may change now, or nil. It never recalls or delays anything.
func (p *Partition) Rewritable(number namespace.Ino) *namespace.Inode {
	file := p.Inode(number)
	if file == nil || !namespace.IsRegular(file) || file.Nlink == 0 || isStub(file) || p.Holder(file) != nil || p.Frozen(number) || p.watches.has(number) || p.isInTransit(number) {
		return nil
	}
	return file
}

// HasExtents reports whether a file has just these extents, which are adjacent, from the first one's start to the last one's end.
func (p *Partition) HasExtents(file namespace.Ino, extents []namespace.Extent) bool {
	return slices.Equal(extents, slices.Collect(p.contents(file).extents.Overlapping(file, extents[0].Offset, extents[len(extents)-1].End())))
}

// rewrite leaves the file's times and version alone, as its bytes stay. A reader with the old extents can use them until their
// blocks are collected, and then fetches the new ones.
func (p *Partition) rewrite(op *metawire.Rewrite) {
	file, before, after := p.Rewritable(op.Ino), decodeAdjacent(op.Before), decodeAdjacent(op.After)
	if file == nil || before == nil || after == nil || op.Stamp < p.OldestStamp() || !p.HasExtents(op.Ino, before) || !namespace.InClass(file, after) {
		return
	}
	start, end := before[0].Offset, before[len(before)-1].End()
	if after[0].Offset != start || after[len(after)-1].End() != end {
		return
	}
	file = new(*file)
	edit := &namespace.ExtentEdit{Ino: op.Ino, Start: start, End: end, With: after}
	p.commit(&namespace.Effect{Inodes: []*namespace.Inode{file}, Subject: file, Extents: edit}, false)
}

// decodeAdjacent returns nil unless the extents are well-formed and follow each other without gaps.
func decodeAdjacent(encoded []*metawire.Extent) (extents []namespace.Extent) {
	for i, piece := range encoded {
		extent, ok := namespace.DecodeExtent(piece)
		if !ok || i > 0 && extent.Offset != extents[i-1].End() {
			return nil
		}
		extents = append(extents, extent)
	}
	return extents
}
