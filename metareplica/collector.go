package metareplica

import (
	"context"
	"slices"
	"time"

	"globalfs/datastore"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

const (
	collectorTick = 2 * time.Second
	// An epoch lasts at least this long, and longer with more inodes, as a sweep looks at every block.
	minEpoch      = 15 * time.Second
	epochPerInode = time.Millisecond
	// An epoch ends even without deletions, for the blocks of clients that crashed before they used them.
	maxEpoch = 6 * time.Hour
	// Garbage is swept once two epochs have started after it was made.
	epochsToExpire  = 2
	sweepRetryDelay = time.Minute
)

// collector collects one partition in the background. The ring's leader starts epochs, and each
// region's leader sweeps its region when one has started.
type collector struct {
	*Replica
	id partition.ID

	epoch, dropped int64
	epochSince     time.Time
	owed           int // epochs to start before all known garbage has expired
	swept          int64
	sweepAfter     time.Time
}

// RunCollector collects garbage until ctx ends.
func (r *Replica) RunCollector(ctx context.Context) {
	// What was dropped before this replica started is not known.
	collectors := []*collector{{Replica: r, id: partition.Global, owed: epochsToExpire + 1}, {Replica: r, id: r.config.Self.Region, owed: epochsToExpire + 1}}
	for r.sleep(ctx, collectorTick) {
		for _, c := range collectors {
			if c.observe() && c.leads(c.id) {
				_ = c.propose(c.id, &metawire.Action{StartEpoch: &metawire.StartEpoch{Epoch: c.epoch + 1}}) // the next tick tries again
			}
			c.sweepIfDue(ctx)
		}
	}
}

// observe reports whether it is time for the next epoch.
func (c *collector) observe() bool {
	c.mu.RLock()
	defer c.mu.RUnlock()
	p := c.machine.Partition(c.id)
	if p.Epoch() != c.epoch {
		c.epoch, c.epochSince, c.owed = p.Epoch(), c.clock.Now(), max(0, c.owed-1)
	}
	if p.Dropped() != c.dropped {
		c.dropped, c.owed = p.Dropped(), epochsToExpire
	}
	age := c.clock.Now().Sub(c.epochSince)
	due := age > maxEpoch || c.owed > 0 && age > minEpoch+time.Duration(p.Inodes())*epochPerInode
	c.contacts.eachLive(p, func(k *contact) { due = due && (k.stamp == 0 || k.stamp >= c.epoch) })
	return due
}

func (c *collector) sweepIfDue(ctx context.Context) {
	// No stamp is older than the first epoch.
	if c.swept == c.epoch || c.epoch <= epochsToExpire || !c.leads(c.config.Self.Region) || c.clock.Now().Before(c.sweepAfter) {
		return
	}
	name := c.config.Cluster.Now().PartitionName(c.id)
	swept, err := c.sweep(ctx, c.id, false)
	if swept.Blocks > 0 {
		c.config.Log.Info("collected garbage", "partition", name, "blocks", swept.Blocks, "bytes", swept.Bytes)
	}
	if err == nil {
		c.swept = c.epoch
	} else if c.sweepAfter = c.clock.Now().Add(sweepRetryDelay); ctx.Err() == nil {
		c.config.Log.Warn("some garbage was not collected", "partition", name, "error", err)
	}
}

// sweep deletes, in this region, the blocks that this replica's state shows to be garbage. That is
// safe however far the replica lags.
func (r *Replica) sweep(ctx context.Context, id partition.ID, compact bool) (datastore.Swept, error) {
	for !r.sweeping.CompareAndSwap(false, true) {
		if !r.sleep(ctx, stepInterval) {
			return datastore.Swept{}, ctx.Err()
		}
	}
	defer r.sweeping.Store(false)
	r.mu.Lock()
	p := r.machine.Partition(id)
	extents, inTransit, before := p.Extents(), p.InTransit(), p.OldestStamp()
	pinned, known := p.Pinned()
	r.mu.Unlock()
	if !known {
		return datastore.Swept{}, r.unavailable("has restarted during a backup, and can't collect until that ends")
	}

	live := make([]datastore.Mark, 0, extents.Len())
	for _, extents := range slices.Concat(inTransit, pinned, []namespace.Extents{extents}) {
		for _, extent := range extents.All() {
			live = append(live, datastore.MarkOf(extent.Block))
		}
	}
	slices.Sort(live)
	return r.blocks.Sweep(ctx, id, datastore.Epoch(before), slices.Compact(live), compact)
}
