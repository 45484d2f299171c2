package raftlog

import (
	"slices"
	"sort"

	"go.etcd.io/raft/v3/raftpb"
)

const (
	// An old entry is found by reading an extent of about this size.
	extentBytes = 256 << 10
	// About what an entry takes in memory beside its data.
	entryOverhead = 128
)

// index says which entries the log holds and where, in a few words for each extent and each term.
type index struct {
	base      ID // precedes the first entry
	lastIndex uint64
	terms     []ID // the first entry of each term after base's
	extents   []extent
	cache     cache
}

// extent is a stretch of a segment with consecutive entries. Those from the next extent's first on
// have been overwritten.
type extent struct {
	first      uint64
	sequence   int64
	salt       salt
	start, end int64
}

func (x *index) last() ID { return ID{x.lastIndex, x.term(x.lastIndex)} }

func (x *index) term(i uint64) uint64 {
	if n := x.termsThrough(i); n > 0 {
		return x.terms[n-1].Term
	}
	return x.base.Term
}

func (x *index) termsThrough(i uint64) int {
	return sort.Search(len(x.terms), func(k int) bool { return x.terms[k].Index > i })
}

func (x *index) extentsThrough(i uint64) int {
	return sort.Search(len(x.extents), func(k int) bool { return x.extents[k].first > i })
}

// locate returns the extent that holds entry i, and the last entry that counts in it.
func (x *index) locate(i uint64) (where extent, last uint64) {
	n := x.extentsThrough(i)
	if n < len(x.extents) {
		return x.extents[n-1], x.extents[n].first - 1
	}
	return x.extents[n-1], x.lastIndex
}

// add makes an entry the last one. Its index is after the base, and leaves no gap.
func (x *index) add(id ID, where extent) {
	overwrites := id.Index <= x.lastIndex
	if overwrites {
		x.terms = x.terms[:x.termsThrough(id.Index-1)]
		x.extents = x.extents[:x.extentsThrough(id.Index-1)]
		x.cache.dropFrom(id.Index)
	}
	x.lastIndex = id.Index
	if x.term(id.Index) != id.Term {
		x.terms = append(x.terms, id)
	}
	if n := len(x.extents); n > 0 && !overwrites {
		if open := &x.extents[n-1]; open.sequence == where.sequence && where.end-open.start <= extentBytes {
			open.end = where.end
			return
		}
	}
	where.first = id.Index
	x.extents = append(x.extents, where)
}

func (x *index) reset(base ID) {
	*x = index{base: base, lastIndex: base.Index, cache: cache{limit: x.cache.limit}}
}

// trim forgets the entries through one that the log holds.
func (x *index) trim(through uint64) {
	x.base = ID{through, x.term(through)}
	x.terms = slices.Delete(x.terms, 0, x.termsThrough(through))
	x.extents = slices.Delete(x.extents, 0, max(x.extentsThrough(through+1)-1, 0))
}

// cache holds the last entries of the log, and always the very last that was added.
type cache struct {
	limit   int
	entries []*raftpb.Entry
	bytes   int
}

func (c *cache) add(entry *raftpb.Entry) {
	c.entries = append(c.entries, entry)
	c.bytes += len(entry.GetData()) + entryOverhead
	for c.bytes > c.limit && len(c.entries) > 1 {
		c.forget(c.entries[:1])
		c.entries = c.entries[1:]
	}
}

func (c *cache) dropFrom(i uint64) {
	kept := sort.Search(len(c.entries), func(k int) bool { return c.entries[k].GetIndex() >= i })
	c.forget(c.entries[kept:])
	c.entries = c.entries[:kept]
}

func (c *cache) forget(entries []*raftpb.Entry) {
	for _, entry := range entries {
		c.bytes -= len(entry.GetData()) + entryOverhead
	}
	clear(entries)
}

// from returns the entries from i on, or nothing if i is too old. The slice is valid until the next change.
func (c *cache) from(i uint64) []*raftpb.Entry {
	if len(c.entries) == 0 || i < c.entries[0].GetIndex() {
		return nil
	}
	return c.entries[i-c.entries[0].GetIndex():]
}
