package clientcore

import (
	"container/list"

	"globalfs/datastore/block"
	"globalfs/metareplica/namespace"
)

const (
	// Estimated bytes of a cached inode beside its attributes, and of one of its entries or extents.
	nodeWeight = 200
	itemWeight = 112
)

// unknownBlock marks a range of a file whose extents have not been fetched.
var unknownBlock block.Name

// node is a cached inode.
type node struct {
	inode *namespace.Inode
	// names counts the cached entries that exist. With as many as the directory has, it is complete.
	names int64
	// ticket is of the last command that changed it here. Until that commits it is dirty, and stays.
	ticket int64
	// author is the file through which all its uncommitted changes were made, if there is one.
	author *File
	// stale marks a dirty node that must be fetched again once it is clean.
	stale  bool
	weight int64
	place  *list.Element
}

func (n *node) isComplete() bool { return n.names == n.inode.Size }

// cache is a part of one partition's namespace. An entry with inode number 0 is a name known to be missing.
type cache struct {
	nodes   map[namespace.Ino]*node
	entries namespace.Entries
	extents namespace.Extents

	byUse          list.List // of *node, the latest first
	weight, budget int64
	owner          *queue // whose commands are laid over it; nil if it only holds one reply

	// A reply may be cached only if its inodes have not changed since its request was sent.
	fetches        int
	clock, allFrom uint64
	changedAt      map[namespace.Ino]uint64
}

func newCache(budget int64, owner *queue) *cache {
	return &cache{
		nodes: map[namespace.Ino]*node{}, entries: namespace.NewEntries(), extents: namespace.NewExtents(),
		budget: budget, owner: owner, changedAt: map[namespace.Ino]uint64{},
	}
}

// get returns nil for an inode that is not cached or is stale.
func (c *cache) get(ino namespace.Ino) *node {
	n := c.nodes[ino]
	if n == nil {
		return nil
	}
	if n.stale {
		c.invalidate(ino)
		return nil
	}
	c.byUse.MoveToFront(n.place)
	return n
}

// shows reports whether a state of an inode is still the cached one.
func (c *cache) shows(inode *namespace.Inode) bool {
	n := c.get(inode.Ino)
	return n != nil && n.inode == inode
}

func (c *cache) isDirty(n *node) bool { return n.ticket != 0 && n.ticket > c.owner.committed }

// dirtyUntil returns the ticket that must commit for an inode to be clean, or 0.
func (c *cache) dirtyUntil(ino namespace.Ino) int64 {
	if n := c.nodes[ino]; n != nil && c.isDirty(n) {
		return n.ticket
	}
	return 0
}

func (c *cache) dirtyInodes() (inos []namespace.Ino) {
	for ino, n := range c.nodes {
		if c.isDirty(n) {
			inos = append(inos, ino)
		}
	}
	return inos
}

func (c *cache) add(inode *namespace.Inode) *node {
	n := &node{inode: inode}
	n.place, c.nodes[inode.Ino] = c.byUse.PushFront(n), n
	c.weigh(n, nodeWeight+namespace.Weight(inode))
	return n
}

func (c *cache) weigh(n *node, bytes int) {
	n.weight += int64(bytes)
	c.weight += int64(bytes)
}

// setEntry records a name, or that it is missing.
func (c *cache) setEntry(dir *node, entry namespace.Entry, complete bool) {
	old, known := c.entries.Get(dir.inode.Ino, entry.Name)
	if old.Ino != 0 {
		dir.names--
	}
	if entry.Ino != 0 {
		dir.names++
	}
	switch keep := entry.Ino != 0 || !complete; {
	case keep:
		if c.entries.Set(dir.inode.Ino, entry) {
			c.weigh(dir, itemWeight+len(entry.Name))
		}
	case known:
		c.entries.Delete(dir.inode.Ino, entry.Name)
		c.weigh(dir, -itemWeight-len(entry.Name))
	}
}

// replace puts extents, which are in order, in place of those from start up to end that name the marker.
func (c *cache) replace(file *node, start, end int64, marker block.Name, with []namespace.Extent) {
	var gaps []namespace.Extent
	for extent := range c.extents.Overlapping(file.inode.Ino, start, end) {
		if extent.Block == marker {
			gaps = append(gaps, extent.Clip(start, end))
		}
	}
	for _, gap := range gaps {
		edit := namespace.ExtentEdit{Ino: file.inode.Ino, Start: gap.Offset, End: gap.End()}
		for len(with) > 0 && with[0].End() <= edit.Start {
			with = with[1:]
		}
		for i := 0; i < len(with) && with[i].Offset < edit.End; i++ {
			edit.With = append(edit.With, with[i].Clip(edit.Start, edit.End))
		}
		c.weigh(file, itemWeight*c.extents.Apply(edit))
	}
}

// commit lays the effect of a queued command over the cache.
func (c *cache) commit(effect *namespace.Effect, ticket int64, author *File) {
	// Between the edits of one rename a directory's names don't add up, so ask before.
	complete := make([]bool, 0, 4)
	for _, edit := range effect.Entries {
		complete = append(complete, c.nodes[edit.Dir].isComplete())
	}
	for i, edit := range effect.Entries {
		c.setEntry(c.nodes[edit.Dir], edit.Entry, complete[i])
	}
	if effect.Extents != nil {
		grown := c.extents.Apply(*effect.Extents)
		effect.Subject.Extents += int32(grown)
		c.weigh(c.nodes[effect.Extents.Ino], itemWeight*grown)
	}
	for _, inode := range effect.Inodes {
		n := c.nodes[inode.Ino]
		if n == nil {
			n = c.add(inode)
		}
		c.weigh(n, namespace.Weight(inode)-namespace.Weight(n.inode))
		if !c.isDirty(n) {
			n.author = author
		} else if n.author != author {
			n.author = nil
		}
		n.inode, n.ticket = inode, ticket
		n.stale = n.weight > c.budget/2
	}
	c.evict()
}

// invalidate forgets an inode, at once or as soon as it is clean.
func (c *cache) invalidate(ino namespace.Ino) {
	if n := c.nodes[ino]; n != nil && c.isDirty(n) {
		n.stale = true
	} else if n != nil {
		c.remove(n)
	}
	c.noteChange(ino)
}

func (c *cache) invalidateAll() {
	for ino := range c.nodes {
		c.invalidate(ino)
	}
	c.overtakeFetches()
}

// clear forgets what is dirty too.
func (c *cache) clear() {
	for _, n := range c.nodes {
		c.remove(n)
	}
	c.overtakeFetches()
}

func (c *cache) remove(n *node) {
	if namespace.IsDir(n.inode) {
		c.entries.Clear(n.inode.Ino)
	} else {
		c.extents.Clear(n.inode.Ino)
	}
	c.weight -= n.weight
	c.byUse.Remove(n.place)
	delete(c.nodes, n.inode.Ino)
}

// evict may leave the cache over its budget by dirty nodes, which the queue's own bound limits.
func (c *cache) evict() {
	for spared := 0; c.weight > c.budget && spared < min(len(c.nodes), 8); {
		if n := c.byUse.Back().Value.(*node); c.isDirty(n) {
			c.byUse.MoveToFront(n.place)
			spared++
		} else {
			c.invalidate(n.inode.Ino)
		}
	}
}
