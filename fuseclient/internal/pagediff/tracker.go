// Package pagediff finds the bytes that programs have stored in a mapped page.
//
// The kernel writes a dirty page back whole, which would undo every write that has reached the file's other
// bytes since the page was filled. A Tracker follows what the kernel's pages of one file hold, and has two
// means to tell the stores from the rest:
//
//   - A twin is a copy of a page without the stores. It is proof against any writer, but takes memory.
//   - A mask marks bytes that this mount has changed behind the page, until the page is filled again.
//     It needs no twin, and it keeps an older store from undoing a newer write.
//
// The package does no I/O, and knows nothing of FUSE.
package pagediff

import (
	"bytes"
	"iter"
	"slices"
)

// The oldest mask or fill is forgotten beyond this. The pages under such a mask were dropped long ago.
const maxRecords = 256

// Tick orders fills and masks.
type Tick uint64

// record is a mask or a fill.
type record struct {
	Span
	at     Tick
	thread uint32 // of a fill; 0 if it is not known
}

// Tracker follows the pages of one file.
type Tracker struct {
	pool *Pool

	// The pool's mutex guards these.
	twins map[int64][]byte // by the page's offset; nil if the file keeps none
	masks []record
	fills []record // since the last write through the pages
	clock Tick
}

// Close frees the twins.
func (t *Tracker) Close() {
	t.pool.mu.Lock()
	defer t.pool.mu.Unlock()
	t.pool.release(t)
}

// BeginFill comes before the file is read to fill whole pages for a thread.
func (t *Tracker) BeginFill(pages Span, thread uint32) Tick {
	t.pool.mu.Lock()
	defer t.pool.mu.Unlock()
	t.fills = t.add(t.fills, record{Span: pages, thread: thread})
	return t.clock
}

// Filled comes before the kernel gets the data. The pages have zeros after it.
func (t *Tracker) Filled(pages Span, data []byte, began Tick) {
	t.pool.mu.Lock()
	defer t.pool.mu.Unlock()
	t.masks = without(t.masks, pages, began)
	for page, part := range t.pagesOf(pages) {
		if twin := t.twinFor(page); twin != nil {
			n := copy(twin, data[min(part.Start-pages.Start, int64(len(data))):])
			clear(twin[n:])
		}
	}
}

// Wrote follows a write that the kernel had first copied into its pages. It returns the bytes that the pages may
// lack all the same: another thread may have filled them anew between the copy and the write. Those need a mask.
func (t *Tracker) Wrote(data []byte, offset int64, thread uint32) (raced Span) {
	t.pool.mu.Lock()
	defer t.pool.mu.Unlock()
	written := At(offset, len(data))
	t.masks = without(t.masks, written, t.clock)
	for page, part := range t.pagesOf(written) {
		if part.End-part.Start == t.pool.pageSize {
			t.twinFor(page)
		}
		t.patch(page, part, data, offset)
	}
	for _, fill := range t.fills {
		if fill.thread != thread || thread == 0 {
			raced = raced.Hull(fill.Intersect(written))
		}
	}
	t.fills = t.fills[:0] // the kernel copies a file's next write only after the reply to this one
	return raced
}

// Mask follows a change that has not gone through the pages. They must then be dropped.
func (t *Tracker) Mask(changed Span) {
	t.pool.mu.Lock()
	defer t.pool.mu.Unlock()
	t.masks = t.add(t.masks, record{Span: changed})
}

// Truncated follows a truncation of which the kernel knows.
func (t *Tracker) Truncated(size int64) {
	t.pool.mu.Lock()
	defer t.pool.mu.Unlock()
	for page, twin := range t.twins {
		if page >= size {
			delete(t.twins, page)
			t.pool.twins--
		} else if size-page < t.pool.pageSize {
			clear(twin[size-page:])
		}
	}
}

// Now comes before pages are dropped.
func (t *Tracker) Now() Tick {
	t.pool.mu.Lock()
	defer t.pool.mu.Unlock()
	return t.clock
}

// Dropped follows that. Twins and masks stay, as a page can be on its way back still.
func (t *Tracker) Dropped(pages Span, began Tick) {
	t.pool.mu.Lock()
	defer t.pool.mu.Unlock()
	t.fills = without(t.fills, pages, began)
}

// MaySplitPage reports whether an offset lies inside a page that the kernel may have.
func (t *Tracker) MaySplitPage(offset int64) bool {
	t.pool.mu.Lock()
	defer t.pool.mu.Unlock()
	inside := offset % t.pool.pageSize
	return inside != 0 && (t.twins == nil || t.twins[offset-inside] != nil)
}

// Stores returns, in order, the runs that programs have stored in pages that the kernel writes back.
// In a page without a twin that is every byte that has no mask.
func (t *Tracker) Stores(data []byte, offset int64) (runs []Span) {
	t.pool.mu.Lock()
	defer t.pool.mu.Unlock()
	add := func(run Span) {
		if last := len(runs) - 1; last >= 0 && runs[last].End == run.Start {
			runs[last].End = run.End
		} else {
			runs = append(runs, run)
		}
	}
	for _, unmasked := range t.unmasked(At(offset, len(data))) {
		for page, part := range t.pagesOf(unmasked.Span) {
			if twin := t.twins[page]; twin == nil {
				add(part)
			} else {
				differences(part.Of(data, offset), part.Of(twin, page), part.Start, add)
			}
		}
	}
	return runs
}

// WroteBack follows a write-back whose stores have reached the file.
func (t *Tracker) WroteBack(data []byte, offset int64) {
	t.pool.mu.Lock()
	defer t.pool.mu.Unlock()
	for page, part := range t.pagesOf(At(offset, len(data))) {
		t.patch(page, part, data, offset)
	}
}

func (t *Tracker) unmasked(s Span) []record {
	parts := []record{{Span: s}}
	for _, mask := range t.masks {
		parts = without(parts, mask.Span, 0)
	}
	return parts
}

func (t *Tracker) patch(page int64, part Span, data []byte, offset int64) {
	if twin := t.twins[page]; twin != nil {
		copy(part.Of(twin, page), part.Of(data, offset))
	}
}

// twinFor makes the twin if there is none, and returns nil if the file keeps none.
func (t *Tracker) twinFor(page int64) []byte {
	if t.twins == nil || t.twins[page] != nil {
		return t.twins[page]
	}
	t.pool.makeRoom(t)
	if t.twins != nil {
		t.twins[page] = make([]byte, t.pool.pageSize)
		t.pool.twins++
	}
	return t.twins[page]
}

// pagesOf yields the offset of each page that a span touches, and the span's part in it.
func (t *Tracker) pagesOf(s Span) iter.Seq2[int64, Span] {
	return func(yield func(int64, Span) bool) {
		size := t.pool.pageSize
		for page := s.Start - s.Start%size; page < s.End; page += size {
			if !yield(page, At(page, size).Intersect(s)) {
				return
			}
		}
	}
}

func (t *Tracker) add(records []record, r record) []record {
	t.clock++
	r.at = t.clock
	return append(slices.Delete(records, 0, max(0, len(records)+1-maxRecords)), r)
}

// without takes a span out of the records up to a tick.
func without(records []record, gone Span, upTo Tick) []record {
	for i := 0; i < len(records); i++ {
		r := records[i]
		if r.at > upTo || r.Intersect(gone).IsEmpty() {
			continue
		}
		before, after := r, r
		before.End, after.Start = gone.Start, gone.End
		rest := slices.DeleteFunc([]record{before, after}, record.IsEmpty)
		records = slices.Replace(records, i, i+1, rest...)
		i += len(rest) - 1
	}
	return records
}

// differences reports each run in which a and b differ. Both start at an offset.
func differences(a, b []byte, offset int64, found func(Span)) {
	if bytes.Equal(a, b) {
		return
	}
	for i := 0; i < len(a); i++ {
		start := i
		for i < len(a) && a[i] != b[i] {
			i++
		}
		if i > start {
			found(At(offset+int64(start), i-start))
		}
	}
}
