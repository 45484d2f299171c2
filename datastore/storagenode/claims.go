package storagenode

import (
	"sync"
	"time"

	"globalfs/datastore/block"
	"globalfs/partition"
)

const (
	claimLifetime = 5 * time.Second
	maxClaims     = 1 << 15
)

// claims remember who was asked to send a missing block. All its holders owe it, and would otherwise each
// send it at the same moment. A claim lasts between one and two lifetimes; forgetting one costs a transfer.
type claims struct {
	mu            sync.Mutex
	recent, older map[claimKey]string
	since         time.Time
}

type claimKey struct {
	partition partition.ID
	name      block.Name
}

// take reports whether the sender should send the block.
func (c *claims) take(p partition.ID, name block.Name, sender string) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if age := time.Since(c.since); age >= claimLifetime || len(c.recent) >= maxClaims {
		c.older, c.recent, c.since = c.recent, map[claimKey]string{}, time.Now()
		if age >= 2*claimLifetime {
			c.older = nil
		}
	}
	key := claimKey{p, name}
	for _, generation := range []map[claimKey]string{c.recent, c.older} {
		if holder, ok := generation[key]; ok {
			return holder == sender
		}
	}
	c.recent[key] = sender
	return true
}
