package metareplica

import (
	"iter"

	"globalfs/datastore/block"
	"globalfs/metareplica/namespace"
)

const (
	// A stretch of a file is looked at, and rewritten, in windows of this size at most.
	windowBytes   = 4 << 20
	windowExtents = 2048
	// A window is fragmented if it has this many extents, with a mean length below fragmentBytes. Fresh blocks
	// are over twice that long, so what has been rewritten is left alone.
	minFragments  = 8
	fragmentBytes = 48 << 10
	// A block is a sliver if at most a quarter of it is live, and freeing it is worth a rewrite.
	sliverShare    = 4
	minSliverWaste = 16 << 10
	// Any more wait for the next pass.
	maxSlivers = 1 << 16
)

// stretch is adjacent extents of one file.
type stretch struct {
	file    namespace.Ino
	extents []namespace.Extent
}

func (s stretch) start() int64  { return s.extents[0].Offset }
func (s stretch) end() int64    { return s.extents[len(s.extents)-1].End() }
func (s stretch) length() int64 { return s.end() - s.start() }

func isSliver(live, size int64) bool { return live*sliverShare <= size && size-live >= minSliverWaste }

// findSlivers returns the blocks of which little is live. Bytes that files share count for each, which errs towards leaving a block.
func findSlivers(extents namespace.Extents) map[block.Name]bool {
	type use struct{ live, size int64 }
	uses := map[block.Name]use{}
	for _, e := range extents.All() {
		if size := int64(e.BlockOffset) + e.Length + int64(e.Tail); isSliver(e.Length, size) && len(uses) < maxSlivers {
			uses[e.Block] = use{size: max(size, uses[e.Block].size)}
		}
	}
	if len(uses) == 0 {
		return nil
	}
	for _, e := range extents.All() {
		if u, found := uses[e.Block]; found {
			uses[e.Block] = use{u.live + e.Length, u.size}
		}
	}
	slivers := map[block.Name]bool{}
	for name, u := range uses {
		if isSliver(u.live, u.size) {
			slivers[name] = true
		}
	}
	return slivers
}

// worthRewriting yields the stretches that are fragmented or that keep slivers alive. Each is valid until the next.
func worthRewriting(extents namespace.Extents) iter.Seq[stretch] {
	return func(yield func(stretch) bool) {
		slivers := findSlivers(extents)
		var window stretch
		for file, e := range extents.All() {
			if len(window.extents) > 0 && (file != window.file || e.Offset != window.end() || e.End()-window.start() > windowBytes || len(window.extents) == windowExtents) {
				if !window.choose(slivers, yield) {
					return
				}
				window.extents = window.extents[:0]
			}
			window.file, window.extents = file, append(window.extents, e)
		}
		window.choose(slivers, yield)
	}
}

// choose yields a window without the large extents at its ends if that is fragmented, and else its runs of slivers.
func (s stretch) choose(slivers map[block.Name]bool, yield func(stretch) bool) bool {
	stays := func(e namespace.Extent) bool { return e.Length >= fragmentBytes && !slivers[e.Block] }
	for len(s.extents) > 0 && stays(s.extents[0]) {
		s.extents = s.extents[1:]
	}
	for len(s.extents) > 0 && stays(s.extents[len(s.extents)-1]) {
		s.extents = s.extents[:len(s.extents)-1]
	}
	if count := int64(len(s.extents)); count >= minFragments && s.length() < count*fragmentBytes {
		return yield(s)
	}
	for first := 0; first < len(s.extents); first++ {
		last := first
		for last < len(s.extents) && slivers[s.extents[last].Block] {
			last++
		}
		if last > first && !yield(stretch{s.file, s.extents[first:last]}) {
			return false
		}
		first = last
	}
	return true
}
