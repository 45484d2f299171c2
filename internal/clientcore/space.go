package clientcore

import "time"

const (
	spaceCheckInterval = 5 * time.Second
	// Space is tight below this many full queues, which leaves room for other mounts' too.
	tightQueues = 8
)

// space tells a full disk coming. While it is tight, writes are not written back, so that they fail
// with ENOSPC rather than get lost.
type space struct {
	tight     bool
	checking  bool
	checkedAt time.Time
	sent      int64 // since the last check
	site      siteWatch
}

// watchSpace notes that a batch is being sent, and now and then asks how much room is left.
func (p *part) watchSpace(weight int64) {
	c, s := p.client, &p.space
	s.sent += weight
	if !p.wantsGrants() || s.checking || s.sent < p.queue.maxLimit && time.Since(s.checkedAt) < spaceCheckInterval {
		return
	}
	s.checking, s.checkedAt, s.sent = true, time.Now(), 0
	c.spawn(func() {
		usage, err := c.blocks.store.Usage(c.life, p.id)
		c.mu.Lock()
		defer c.mu.Unlock()
		if s.checking = false; err == nil {
			s.tight = usage.FreeBytes < uint64(tightQueues*p.queue.maxLimit)
		}
	})
}
