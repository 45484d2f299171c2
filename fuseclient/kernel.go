package fuseclient

import (
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"globalfs/internal/clientcore"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

const (
	// Attributes are taken back when they change, so their timeout only has to be long.
	attrTimeout = time.Hour
	// A reply may take this long to be handled by the kernel.
	replyFlight = time.Second
	// Inodes share this many records of when the mount itself last updated them.
	updateSlots = 1024
)

// node is the kernel's name for an inode: the inode's number, or an alias's.
type node uint64

// inode is what the kernel may have cached of one node.
type inode struct {
	alias     *alias // nil without cues
	partition partition.ID
	lookups   uint64

	// attrsSince is when its attributes were last given a timeout, or zero if they have been taken back.
	attrsSince time.Time
	// unsettled means that the kernel has not seen the latest change. The next reply gives no timeout:
	// the kernel discards a reply that a notice overtakes, and would go on with the old size, but
	// attributes without a timeout need no notice.
	unsettled bool
	setID     bool // it was last shown with a set-id bit
	walIndex  bool // it has the name of SQLite's shared memory

	// last is the latest state shown, of anything but a regular file. The kernel tells of no open
	// FIFO, device or working directory, so those are reaped while programs still ask about them.
	last *namespace.Inode

	pages
	shownFile
	mappable
	namesUntil     time.Time // some name in it may be cached until then
	contendedUntil time.Time
}

func (n *inode) ino(id node) namespace.Ino {
	if n.alias != nil {
		return n.alias.ino
	}
	return namespace.Ino(id)
}

// epoch counts the batches of changes. A reply that was begun before a change and is sent after it may be
// out of date without a notice to follow, so it may not be cached.
type epoch uint64

// kernel tracks the kernel's caches, and takes back what has changed. It is the client's observer.
type kernel struct {
	notices atomic.Pointer[notices] // nil until mounted
	epoch   atomic.Uint64
	top     namespace.Ino // set before it is mounted
	features
	mappings

	mu        sync.Mutex
	inodes    map[node]*inode
	names     []cachedName // in the order they were handed out
	drops     chan struct{}
	changedAt epoch // of the latest batch from the change stream
	updatedAt [updateSlots]updates
	aliases
	pruning

	noCache bool // every read is to reach a server; set before the first request
}

func newKernel(memoryBytes int64) *kernel {
	return &kernel{
		pruning:  pruning{maxInodes: int(memoryBytes / inodeShare / inodeBytes)},
		mappings: mappings{twins: newTwins(memoryBytes)},
		inodes:   map[node]*inode{},
		aliases:  aliases{byKey: map[nodeKey]node{}, byIno: map[namespace.Ino]map[node]struct{}{}},
		drops:    make(chan struct{}, maxPageDrops),
	}
}

func (k *kernel) setTop(top clientcore.Ref) {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.top, k.inodes[node(top.Ino)] = top.Ino, &inode{partition: top.Partition, lookups: 1}
}

func (k *kernel) now() epoch { return epoch(k.epoch.Load()) }

// isCurrent needs k.mu. It reports whether no change that the kernel does not know of can have overtaken a reply.
func (k *kernel) isCurrent(id node, ino namespace.Ino, since epoch) bool {
	return since >= k.changedAt && since >= k.updatedAt[ino%updateSlots].unseenBy(id)
}

// target is what a node id in a request stands for.
type target struct {
	node  node
	ref   clientcore.Ref
	alias *alias // nil without cues
}

func (k *kernel) target(nodeID uint64) target {
	k.mu.Lock()
	defer k.mu.Unlock()
	t := target{node: node(nodeID)}
	if nodeID == rootNode {
		t.node = node(k.top)
	}
	t.ref.Ino = namespace.Ino(t.node)
	if n := k.inodes[t.node]; n != nil {
		t.ref, t.alias = clientcore.Ref{Partition: n.partition, Ino: n.ino(t.node)}, n.alias
	}
	return t
}

// enter notes that a reply carries an entry, which counts as a lookup. It returns the entry's node and the
// timeout of its attributes.
func (k *kernel) enter(key nodeKey, attr clientcore.Attr, q question) (node, time.Duration) {
	k.mu.Lock()
	defer k.mu.Unlock()
	id := node(attr.Ino)
	if !key.isPlain() {
		id = k.aliasFor(key)
	} else if k.inodes[id] == nil {
		k.inodes[id] = &inode{}
		k.limitInodes()
	}
	n := k.inodes[id]
	n.lookups++
	return id, k.noteShown(id, n, attr, q)
}

// show notes that a reply carries a node's attributes, and returns their timeout.
func (k *kernel) show(id node, attr clientcore.Attr, q question) (timeout time.Duration) {
	k.with(id, func(n *inode) { timeout = k.noteShown(id, n, attr, q) })
	return timeout
}

func (k *kernel) noteShown(id node, n *inode, attr clientcore.Attr, q question) time.Duration {
	n.partition = attr.Partition
	n.setID = attr.Mode&(unix.S_ISUID|unix.S_ISGID) != 0
	if namespace.IsRegular(attr.Inode) {
		k.noteFile(id, n, attr, q)
	} else {
		n.last = attr.Inode
	}
	switch {
	case !k.isCurrent(id, attr.Ino, q.since):
	case n.unsettled:
		n.unsettled = false
	case attr.Cacheable && n.lastDrop == nil && !n.unwatched && !k.hidesStores(id, attr):
		n.attrsSince = time.Now()
		return attrTimeout
	}
	return 0
}

// checkSetID follows an update that may have taken set-id bits, and whose reply has no room for the mode.
func (k *kernel) checkSetID(id node) {
	var shown bool
	if k.with(id, func(n *inode) { shown = n.setID }); shown {
		_ = k.notices.Load().dropAttributes(id) // the file is open, so the kernel has it
	}
}

func (k *kernel) forget(id node, lookups uint64) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if n := k.inodes[id]; n != nil && id != node(k.top) {
		if n.lookups -= min(lookups, n.lookups); n.lookups == 0 {
			delete(k.inodes, id)
			k.forgetAlias(id, n.alias)
		}
	}
}
