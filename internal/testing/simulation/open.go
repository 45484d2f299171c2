package simulation

import (
	"globalfs/multicast/core"
	"globalfs/multicast/store"
)

// open starts the rings from the node's disk. Small segments and caches make logs roll, trim and read back.
func (h *host) open() {
	w, self := h.world, uint64(h.self.ID)
	layout := core.NewLayout(w.cluster)
	h.files = must(store.Open(h.disk, store.Options{Self: self, Layout: layout, SegmentBytes: 1000, CacheBytes: 2000}))
	h.restore()
	check(h.files.Start())
	h.rings = must(core.New(core.Config{
		Self: self, Incarnation: w.random.Uint64(), Layout: layout, Checkpoint: h.at, Host: h, Log: discard,
		Logs: [2]core.Log{h.files.Logs[core.Regional], h.files.Logs[core.Global]},
	}))
	h.process.After(w.between(0, w.plan.tick), h.tick)
}
