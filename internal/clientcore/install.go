package clientcore

import (
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
)

// Past this many changes during fetches, all those fetches count as overtaken.
const maxNotedChanges = 1 << 16

func (c *cache) noteChange(ino namespace.Ino) {
	if c.fetches == 0 {
		return
	}
	c.clock++
	if c.changedAt[ino] = c.clock; len(c.changedAt) > maxNotedChanges {
		c.overtakeFetches()
	}
}

func (c *cache) overtakeFetches() {
	c.clock++
	c.allFrom = c.clock
	clear(c.changedAt)
}

// beginFetch returns the time to pass to install. Every one needs an endFetch.
func (c *cache) beginFetch() uint64 {
	c.fetches++
	return c.clock
}

func (c *cache) endFetch() {
	if c.fetches--; c.fetches == 0 && len(c.changedAt) > 0 {
		c.changedAt = map[namespace.Ino]uint64{}
	}
}

// install adds what a reply shows and the cache lacks. It never replaces anything: what is cached may
// be newer by a queued command, and what such a command touched is always cached.
func (c *cache) install(request *metawire.ReadRequest, reply *metawire.ReadReply, sentAt uint64) {
	if n := c.nodes[request.Ino]; n != nil && n.weight > c.budget/2 {
		c.invalidate(request.Ino)
	}
	c.evict()
	for _, child := range reply.Children {
		c.installInode(child, sentAt)
	}
	for i, record := range reply.Onward {
		c.installEntries(record, &request.Onward[i], sentAt)
	}
	var lookedUp *string
	if request.Want == metawire.Want_ENTRY {
		lookedUp = &request.Name
	}
	if n := c.installEntries(reply.Record, lookedUp, sentAt); n != nil && request.Want == metawire.Want_EXTENTS {
		extents, end := decodeExtents(reply.Record.Extents), int64(namespace.MaxFileSize)
		if reply.More {
			end = extents[len(extents)-1].End()
		}
		c.replace(n, request.Offset, end, unknownBlock, extents)
	}
}

// installEntries also notes that a name is missing, if one was looked up and the record has none.
func (c *cache) installEntries(record *metawire.Record, lookedUp *string, sentAt uint64) *node {
	n, entries := c.installInode(record, sentAt), record.Entries
	if n == nil {
		return nil
	}
	if lookedUp != nil && len(entries) == 0 && namespace.IsDir(n.inode) {
		entries = []*namespace.Entry{{Name: *lookedUp}}
	}
	for _, entry := range entries {
		if _, known := c.entries.Get(n.inode.Ino, entry.Name); !known && !n.isComplete() {
			c.setEntry(n, *entry, false)
		}
	}
	return n
}

func (c *cache) installInode(record *metawire.Record, sentAt uint64) *node {
	inode := record.Inode
	if c.allFrom > sentAt || c.changedAt[inode.Ino] > sentAt {
		return nil
	}
	if _, cached := c.nodes[inode.Ino]; cached {
		return c.get(inode.Ino)
	}
	n := c.add(inode)
	extents := decodeExtents(record.Extents)
	if len(extents) != int(inode.Extents) {
		extents = []namespace.Extent{{Length: inode.Size, Block: unknownBlock}}
	}
	for _, extent := range extents {
		c.extents.Add(inode.Ino, extent)
	}
	c.weigh(n, itemWeight*len(extents))
	return n
}

func decodeExtents(encoded []*metawire.Extent) []namespace.Extent {
	extents := make([]namespace.Extent, len(encoded))
	for i, extent := range encoded {
		extents[i], _ = namespace.DecodeExtent(extent) // the replica has checked them
	}
	return extents
}
