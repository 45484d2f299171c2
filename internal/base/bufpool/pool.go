// Package bufpool reuses large byte slices. A fresh one has to be cleared, faulted in and collected,
// which costs more than encrypting its contents.
package bufpool

import (
	"math/bits"
	"sync"
)

// Capacities are powers of two from 64 KiB to 32 MiB. Other sizes are left to the allocator.
const (
	minBits = 16
	maxBits = 25
)

var pools [maxBits + 1]sync.Pool

// Get returns a slice of the given length, with any contents.
func Get(length int) []byte {
	class := bits.Len(uint(max(length, 1) - 1))
	if class < minBits || class > maxBits {
		return make([]byte, length)
	}
	if reused, ok := pools[class].Get().(*[]byte); ok {
		return (*reused)[:length]
	}
	return make([]byte, length, 1<<class)
}

// Put takes any slice whose array nothing else refers to.
func Put(b []byte) {
	if class := bits.Len(uint(cap(b))) - 1; class >= minBits && class <= maxBits && cap(b) == 1<<class {
		pools[class].Put(new(b))
	}
}
