package main

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"

	"golang.org/x/sys/unix"
)

const (
	// Go collects whenever the heap has doubled. Under a stream of blocks, a small heap would do little else.
	usualHeadroom = 64 << 20
	leastHeadroom = 8 << 20
	// Go scales its least heap size of 4 MiB by the percentage too.
	leastLive   = 4 << 20
	mostAdvised = 1 << 30
)

// tuneHeap prepares the heap of a server that expects to use so many bytes, and should stay within the limit.
func tuneHeap(expected, limit int64) {
	preferHugePages(expected)
	paceCollector(limit)
}

// preferHugePages marks the range that the heap will grow into first. Many kernels give huge pages only on
// request, and faulting in small ones took a third of a large write's time. It touches no memory.
func preferHugePages(bytes int64) {
	_ = unix.Madvise(make([]byte, min(bytes, mostAdvised)), unix.MADV_HUGEPAGE) // a kernel may have none
	runtime.GC()
}

// paceCollector sets, after each collection, how much garbage may gather before the next. It keeps the
// heap within the limit as far as it can without collecting all the time. GOGC overrides it.
func paceCollector(limit int64) {
	if os.Getenv("GOGC") != "" {
		return
	}
	sample := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(sample)
	live := max(int64(sample[0].Value.Uint64()), leastLive)
	headroom := max(min(max(live, usualHeadroom), limit-live), live/8, leastHeadroom)
	debug.SetGCPercent(int(100 * headroom / live))
	runtime.AddCleanup(new([64]byte), paceCollector, limit)
}
