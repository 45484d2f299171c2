package random

import (
	"fmt"
	"os"
	"slices"
)

// maxSize is above the sizes from which a file has several blocks, and is copied by reference.
const maxSize = 384 << 10

var pageSize = os.Getpagesize()

// A span is the bytes from one offset up to another.
type span struct{ from, to int }

func (s span) String() string { return fmt.Sprintf("[%d, %d)", s.from, s.to) }
func (s span) length() int    { return s.to - s.from }

func (s span) overlap(other span) span {
	from := max(s.from, other.from)
	return span{from, max(from, min(s.to, other.to))}
}

func (s span) meets(other span) bool { return s.overlap(other).length() > 0 }

func (s span) wholePages() span {
	return span{s.from / pageSize * pageSize, (s.to + pageSize - 1) / pageSize * pageSize}
}

// apart returns a span of the same length in other pages, for one that is far shorter than maxSize.
func (s span) apart() span {
	if s.length() <= s.wholePages().from {
		return span{0, s.length()}
	}
	return span{s.wholePages().to, s.wholePages().to + s.length()}
}

// pages returns the offsets of the pages that it touches.
func (s span) pages() (offsets []int) {
	for offset := s.wholePages().from; offset < s.to; offset += pageSize {
		offsets = append(offsets, offset)
	}
	return offsets
}

// A view is a mount and the cues of a path. The kernel keeps a file's size and pages for each view.
type view struct {
	mount mount
	cues  string
}

// fill says whether a byte is in a hole.
type fill byte

const (
	hole fill = iota
	solid
	either // a zero that may have been written as one: with its mapped page, or by a copy
)

// file is the model of a regular file.
type file struct {
	number int
	dir    *directory // nil once it is unlinked
	name   string
	ino    uint64
	moves  int  // between partitions
	sited  bool // it may be in another partition than its directory

	data     []byte // with every store; a change replaces the slice
	fills    []fill // up to maxSize
	unsynced []*store
	kernels  map[view]*kernelState
	history
	locks locks
}

// A store through a mapping may or may not have reached other mounts until it is synced.
type store struct {
	span
	by     *mapping
	before []byte
}

// kernelState is what a view's mappings may lack.
type kernelState struct {
	size  int    // they can reach this far, and further after an fstat
	stale []bool // the bytes that follow a change a little later
	// mappable means that it has had a descriptor that is open to read and write.
	mappable bool
}

func newFile(number int, dir *directory, name string) *file {
	return &file{number: number, dir: dir, name: name, fills: make([]fill, maxSize), kernels: map[view]*kernelState{}, history: newHistory(), locks: locks{}}
}

func (f *file) String() string { return fmt.Sprint("file", f.number) }
func (f *file) size() int      { return len(f.data) }

func (f *file) describe() string {
	if f.dir == nil {
		return fmt.Sprintf("%v, of %d bytes, is unlinked", f, f.size())
	}
	return fmt.Sprintf("%v, of %d bytes, is %s/%s in %s", f, f.size(), f.dir.path(), f.name, f.dir.top().partition)
}

// kernel must first be called when the view opens the file.
func (f *file) kernel(v view) *kernelState {
	if f.kernels[v] == nil {
		f.kernels[v] = &kernelState{stale: make([]bool, maxSize)}
	}
	return f.kernels[v]
}

// isMappableOn goes by the mount, as views whose cues are only stored ones share their pages.
func (f *file) isMappableOn(m mount) bool {
	for v, k := range f.kernels {
		if v.mount == m && k.mappable {
			return true
		}
	}
	return false
}

func (f *file) sizeKnownTo(v view) int { return f.kernel(v).size }

// reachOf returns all that a change of the span alters, with the gap that it leaves after the end.
func (f *file) reachOf(s span) span { return span{min(s.from, f.size()), s.to} }

// dirtyIn returns the unsynced stores in the pages of a span.
func (f *file) dirtyIn(s span) []*store {
	return filter(f.unsynced, func(st *store) bool { return st.wholePages().meets(s) })
}

// put is a call that writes bytes. The mappings of its mount show them at once.
func (f *file) put(by view, at int, data []byte, fills []fill) {
	for v, k := range f.kernels {
		if v.mount == by.mount {
			k.refresh(span{at, at + len(data)})
		}
	}
	changed, next := f.reachOf(span{at, at + len(data)}), padded(f.data, span{0, max(f.size(), at+len(data))})
	copy(next[at:], data)
	copy(f.fills[at:], fills)
	f.change(by, changed, next)
}

func (f *file) write(by view, at int, data []byte) {
	f.put(by, at, data, slices.Repeat([]fill{solid}, len(data)))
}

func (f *file) punch(by view, s span) {
	f.put(by, s.from, make([]byte, s.length()), make([]fill, s.length()))
}

func (f *file) resize(by view, size int) {
	clear(f.fills[size:])
	f.change(by, span{min(size, f.size()), max(size, f.size())}, padded(f.data, span{0, size}))
}

func (f *file) change(by view, changed span, next []byte) {
	for v, k := range f.kernels {
		if v == by && k.size == f.size() {
			k.size = len(next)
		}
		k.size = min(k.size, len(next))
		if v.mount != by.mount {
			k.outdate(changed)
		}
	}
	f.data = next
	for _, st := range f.unsynced {
		// What a call has written shows everywhere, whatever becomes of the stores under it.
		if both := st.overlap(changed); both.length() > 0 {
			copy(st.before[both.from-st.from:], padded(next, both))
		}
		f.blurHoles(st.wholePages())
	}
	f.record(by.mount, next)
}

func (f *file) store(by *mapping, at int, data []byte) {
	s := span{at, at + len(data)}
	for i, b := range data {
		// A zero may leave a hole as it is, also one that only an unsynced store had filled.
		if b != 0 {
			f.fills[at+i] = solid
		} else if slices.ContainsFunc(f.unsynced, func(st *store) bool { return st.meets(span{at + i, at + i + 1}) }) {
			f.fills[at+i] = either
		}
	}
	f.unsynced = append(f.unsynced, &store{span: s, by: by, before: padded(f.data, s)})
	f.data = slices.Clone(f.data)
	copy(f.data[at:], data)
	f.blurHoles(s.wholePages())
	f.cross(by.view, s)
}

// syncMount ends the doubt about all stores of a mount.
func (f *file) syncMount(m mount) { f.sync(func(st *store) bool { return st.by.mount == m }) }

// sync ends the doubt about some stores.
func (f *file) sync(synced func(*store) bool) {
	for _, st := range filter(f.unsynced, synced) {
		f.cross(st.by.view, st.span)
	}
	f.unsynced = slices.DeleteFunc(f.unsynced, synced)
}

// cross notes that stores may reach the other views from now on.
func (f *file) cross(from view, s span) {
	for v, k := range f.kernels {
		if v != from {
			k.outdate(s)
		}
	}
	f.record(from.mount, f.data)
	f.blurPast(s)
}

func (f *file) blurHoles(s span) {
	for i := s.from; i < s.to; i++ {
		if f.fills[i] == hole {
			f.fills[i] = either
		}
	}
}

func (k *kernelState) outdate(s span) {
	for i := s.from; i < s.to; i++ {
		k.stale[i] = true
	}
}

func (k *kernelState) refresh(s span)      { clear(k.stale[s.from:s.to]) }
func (k *kernelState) isStale(s span) bool { return slices.Contains(k.stale[s.from:s.to], true) }

// padded returns a copy of a span, with zeros beyond the end.
func padded(data []byte, s span) []byte {
	part := make([]byte, s.length())
	copy(part, data[min(s.from, len(data)):])
	return part
}

// noView are the cues of a change that no view's kernel has made, so that each must ask for the new size.
const noView = "-"
