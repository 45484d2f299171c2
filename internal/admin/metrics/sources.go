package metrics

import (
	"fmt"

	"globalfs/internal/clientcore"
	"globalfs/internal/wire/nodewire"
)

// Node is what a node says about itself.
type Node struct{ *nodewire.Status }

func (n Node) collect(s *sink) {
	s.gauge("members_version", "The version of the roster that the node has.", n.Roster)
	if replica := n.Replica; replica != nil {
		for name, ring := range map[string]*nodewire.Ring{"regional": replica.RegionalRing, "global": replica.GlobalRing} {
			s := s.with("ring", name)
			s.flag("ring_has_leader", "Whether the replica hears a leader.", ring.Leader != 0)
			s.gauge("ring_term", "The term, which rises with each election.", ring.Term)
			s.gauge("ring_commit_index", "The last entry known to be committed.", ring.Commit)
			s.gauge("ring_applied_index", "The last entry applied.", ring.Applied)
		}
		for name, room := range map[string]*nodewire.Room{"regional": replica.RegionalRoom, "global": replica.GlobalRoom} {
			s := s.with("partition", name)
			s.gauge("metadata_bytes", "The memory that the partition's metadata takes.", room.Used)
			s.gauge("metadata_budget_bytes", "From this on it can't grow.", room.Budget)
		}
		s.flag("disk_hung", "Whether a write to a log is overdue.", replica.IsSetHungDisk())
	}
	if store := n.Store; store != nil {
		s.gauge("store_blocks", "Copies of blocks on the node.", store.Blocks)
		s.gauge("store_block_bytes", "Their size.", store.BlockBytes)
		s.gauge("store_short_of_copies", "Blocks that another node should have and may lack.", store.ShortOfCopies)
		s.gauge("store_damaged", "Copies that wait to be mended.", store.Damaged)
		s.flag("store_filling", "Whether the node has still to fetch copies.", store.Filling)
		s.gauge("store_disk_bytes", "The size of the disk.", store.DiskTotal)
		s.gauge("store_disk_free_bytes", "What is free of it for blocks.", store.DiskFree)
		s.counter("store_repaired", "Copies fetched from other nodes.", store.Repaired)
		s.counter("store_scrubbed", "Copies read by the scrubber.", store.Scrubbed)
	}
}

// A node of a region that is cut off is healthy: it serves all that it should.
func (n Node) problem() string {
	switch {
	case n.Waiting != "":
		return n.Waiting
	case n.Replica == nil && n.Store == nil:
		return "it has not joined the cluster yet"
	case n.Replica != nil && n.Replica.IsSetHungDisk():
		return "its disk at " + n.Replica.GetHungDisk() + " does not finish a write"
	case n.Replica != nil && n.Replica.RegionalRing.Leader == 0:
		return "it hears no leader of its region"
	}
	return ""
}

// Mount is a mount's counts.
type Mount clientcore.Stats

func (m Mount) collect(s *sink) {
	s.with("direction", "to_servers").counter("mount_block_bytes", "Block bytes moved, counting every copy.", int64(m.BytesToServers))
	s.with("direction", "from_servers").counter("mount_block_bytes", "Block bytes moved, counting every copy.", int64(m.BytesFromServers))
	s.with("direction", "to_peers").counter("mount_block_bytes", "Block bytes moved, counting every copy.", int64(m.BytesToPeers))
	s.with("direction", "from_peers").counter("mount_block_bytes", "Block bytes moved, counting every copy.", int64(m.BytesFromPeers))
	s.counter("mount_uploads", "Blocks served to other mounts.", int64(m.Uploads))
	s.counter("mount_peers_avoided", "Times that another mount was found slow, dead or lying.", int64(m.PeersAvoided))
	s.counter("mount_metadata_reads", "Reads that the cache could not answer.", int64(m.MetadataReads))
	s.counter("mount_batches", "Batches of commands sent.", int64(m.Batches))
	s.counter("mount_commands", "Commands committed.", int64(m.Commands))
	s.counter("mount_updates_written_back", "Updates that did not wait for a server.", int64(m.WrittenBack))
	s.counter("mount_updates_lost", "Those of them that never committed.", int64(m.LostUpdates))
	s.counter("mount_recalls", "Grants that another client asked for.", int64(m.Recalls))
	s.gauge("mount_grants", "Grants held.", int64(m.Grants))
	s.gauge("mount_dirty_bytes", "What is queued and not yet committed.", m.DirtyBytes)
	s.gauge("mount_metadata_cache_bytes", "The size of the cached metadata.", m.MetadataCacheBytes)
	s.gauge("mount_journal_updates_waiting", "Updates that are only in the journal.", int64(m.Waiting))
	s.gauge("mount_journal_bytes_waiting", "The size of those.", m.WaitingBytes)
	s.gauge("mount_journal_updates_refused", "Those of them that the cluster has turned down so far.", int64(m.Refused))
	s.counter("mount_journal_updates_merged", "Updates that have been merged.", int64(m.Merged))
	s.counter("mount_journal_conflicts", "Merges that have turned out otherwise than they were meant.", int64(m.Conflicts))
}

func (m Mount) problem() string {
	if m.LostUpdates > 0 {
		return fmt.Sprintf("it has lost %d updates; its log says why", m.LostUpdates)
	}
	return ""
}
