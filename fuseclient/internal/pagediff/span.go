package pagediff

import "math"

// Span is the bytes of a file from Start up to End.
type Span struct{ Start, End int64 }

// All is every byte that a file can have.
var All = Span{0, math.MaxInt64}

// At returns the span of so many bytes from an offset.
func At[N int | int64](offset int64, length N) Span { return Span{offset, offset + int64(length)} }

func (s Span) IsEmpty() bool { return s.Start >= s.End }

// Intersect returns the bytes that are in both.
func (s Span) Intersect(other Span) Span {
	return Span{max(s.Start, other.Start), min(s.End, other.End)}
}

// Hull returns the least span that has both in it.
func (s Span) Hull(other Span) Span {
	switch {
	case s.IsEmpty():
		return other
	case other.IsEmpty():
		return s
	}
	return Span{min(s.Start, other.Start), max(s.End, other.End)}
}

// Of returns the span's part of data, which starts at an offset.
func (s Span) Of(data []byte, offset int64) []byte { return data[s.Start-offset : s.End-offset] }
