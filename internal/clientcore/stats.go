package clientcore

import "sync/atomic"

type counters struct {
	reads, batches, commands, writtenBack, recalls, lostUpdates atomic.Uint64
}

// Stats are counts since the client began, and then what it holds now.
type Stats struct {
	BytesToServers   uint64 `json:"bytes_to_servers"`
	BytesFromServers uint64 `json:"bytes_from_servers"`
	BytesFromPeers   uint64 `json:"bytes_from_peers"`
	BytesToPeers     uint64 `json:"bytes_to_peers"`
	Uploads          uint64 `json:"blocks_to_peers"`
	PeersAvoided     uint64 `json:"peers_avoided"`
	MetadataReads    uint64 `json:"metadata_reads"`
	Batches          uint64 `json:"batches"`
	Commands         uint64 `json:"commands"`
	WrittenBack      uint64 `json:"updates_written_back"`
	Recalls          uint64 `json:"recalls"`
	LostUpdates      uint64 `json:"updates_lost"`

	Grants             int   `json:"grants"`
	DirtyBytes         int64 `json:"dirty_bytes"`
	MetadataCacheBytes int64 `json:"metadata_cache_bytes"`
	BlockCacheCapacity int64 `json:"block_cache_capacity"`

	JournalStats
}

// Stats returns the client's counts.
func (c *Client) Stats() Stats {
	n := &c.counters
	stats := Stats{
		MetadataReads: n.reads.Load(), Batches: n.batches.Load(), Commands: n.commands.Load(),
		WrittenBack: n.writtenBack.Load(), Recalls: n.recalls.Load(), LostUpdates: n.lostUpdates.Load(), JournalStats: c.JournalStats(),
	}
	stats.BytesToServers, stats.BytesFromServers = c.blocks.store.Traffic()
	if s := c.blocks.cooperation.swarm.Load(); s != nil {
		n := s.Stats()
		stats.BytesFromPeers, stats.BytesToPeers, stats.Uploads, stats.PeersAvoided = n.Downloaded, n.Uploaded, n.Uploads, n.Avoided
	}
	if c.blocks.cache != nil {
		stats.BlockCacheCapacity = c.blocks.cache.Capacity()
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, p := range c.parts {
		stats.Grants += len(p.holdings.active) + len(p.holdings.releasing)
		stats.DirtyBytes += p.queue.weight
		if p.cache != nil {
			stats.MetadataCacheBytes += p.cache.weight
		}
	}
	return stats
}
