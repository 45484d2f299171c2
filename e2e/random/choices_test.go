package random

import "slices"

func (r *run) chance(percent int) bool { return r.random.IntN(100) < percent }

func pick[T any](r *run, from []T) T { return from[r.random.IntN(len(from))] }

func filter[T any](from []T, keep func(T) bool) []T {
	return slices.DeleteFunc(slices.Clone(from), func(x T) bool { return !keep(x) })
}

func remove[T comparable](from []T, gone T) []T {
	return filter(from, func(x T) bool { return x != gone })
}

// noise has no zeros, so that a hole shows.
func (r *run) noise(length int) []byte {
	data := make([]byte, length)
	for i := range data {
		data[i] = byte(1 + r.random.IntN(255))
	}
	return data
}

func (r *run) someLength() int {
	return 1 + r.random.IntN(pick(r, []int{8, 100, 100, 100, 100, pageSize, pageSize, 2 * pageSize, 2 * pageSize, 10 * pageSize, 10 * pageSize, maxSize}))
}

// someSpan is not empty, lies below the limit, and is often near the last one or the file's end.
func (r *run) someSpan(f *file, limit int) span {
	near := func(offset int) int { return offset - pageSize/2 + r.random.IntN(pageSize) }
	from := pick(r, []int{0, r.spot, near(r.spot), near(r.spot), near(r.spot), near(f.size()), r.random.IntN(4 * pageSize), r.random.IntN(f.size() + 8*pageSize)})
	from = max(from, 0) % limit
	s := span{from, from + r.someLength()}
	if r.chance(15) {
		s = s.wholePages()
	}
	r.spot = s.from
	return span{s.from, min(s.to, limit)}
}

// spanToCheck mostly has the start of the last span in it, and the bytes around that.
func (r *run) spanToCheck(f *file, limit int) span {
	switch {
	case r.chance(30):
		return span{0, limit}
	case r.spot < limit && r.chance(70):
		s := span{r.spot, r.spot + r.someLength()}.wholePages()
		return span{s.from, min(s.to, limit)}
	}
	return r.someSpan(f, limit)
}
