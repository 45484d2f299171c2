package main

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

const (
	// Go collects whenever the heap has doubled. Under a stream of blocks, a small heap would do little else.
	usualHeadroom = 64 << 20
	leastHeadroom = 8 << 20
	// Go scales its least heap size of 4 MiB by the percentage too.
	leastLive = 4 << 20
)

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
