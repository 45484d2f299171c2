package fuseclient

import (
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"globalfs/internal/clientcore"
	"globalfs/internal/metareplica/namespace"
	"globalfs/internal/partition"
)

const (
	// Attributes are taken back when they change, so their timeout only has to be long.
	attrTimeout = time.Hour
	// A reply may take this long to be handled by the kernel.
	replyFlight = time.Second
)

// inode is what the kernel may have cached of one inode.
type inode struct {
	partition partition.ID
	lookups   uint64

	// attrsSince is when its attributes were last given a timeout, or zero if they have been taken back.
	attrsSince time.Time
	// unsettled means that the kernel has not seen the latest change. The next reply gives no timeout:
	// the kernel discards a reply that a notice overtakes, and would go on with the old size, but
	// attributes without a timeout need no notice.
	unsettled bool
	setID     bool // it was last shown with a set-id bit

	// last is the latest state shown, of anything but a regular file. The kernel tells of no open
	// FIFO, device or working directory, so those are reaped while programs still ask about them.
	last *namespace.Inode

	pages
	namesUntil     time.Time // some name in it may be cached until then
	contendedUntil time.Time
}

// epoch counts the batches of changes. A reply made in one epoch and sent in another may be out of
// date without a notice to follow, so it may not be cached.
type epoch uint64

// kernel tracks the kernel's caches, and takes back what has changed. It is the client's observer.
type kernel struct {
	notices atomic.Pointer[notices] // nil until mounted
	epoch   atomic.Uint64
	top     namespace.Ino // set before it is mounted

	mu     sync.Mutex
	inodes map[namespace.Ino]*inode
	names  []cachedName // in the order they were handed out
	drops  chan struct{}
	pruning
}

func newKernel(memoryBytes int64) *kernel {
	return &kernel{
		pruning: pruning{maxInodes: int(memoryBytes / inodeShare / inodeBytes)},
		inodes:  map[namespace.Ino]*inode{},
		drops:   make(chan struct{}, maxPageDrops),
	}
}

func (k *kernel) setTop(top clientcore.Ref) {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.top, k.inodes[top.Ino] = top.Ino, &inode{partition: top.Partition, lookups: 1}
}

func (k *kernel) now() epoch { return epoch(k.epoch.Load()) }

func (k *kernel) ref(nodeID uint64) clientcore.Ref {
	k.mu.Lock()
	defer k.mu.Unlock()
	ref := clientcore.Ref{Ino: namespace.Ino(nodeID)}
	if nodeID == rootNode {
		ref.Ino = k.top
	}
	if n := k.inodes[ref.Ino]; n != nil {
		ref.Partition = n.partition
	}
	return ref
}

// show notes that a reply carries attributes, and returns their timeout. A reply with an entry counts as a lookup.
func (k *kernel) show(attr clientcore.Attr, since epoch, lookups uint64) time.Duration {
	k.mu.Lock()
	defer k.mu.Unlock()
	n := k.inodes[attr.Ino]
	if n == nil {
		if lookups == 0 {
			return 0
		}
		n = &inode{}
		k.inodes[attr.Ino] = n
		k.limitInodes()
	}
	n.partition, n.lookups = attr.Partition, n.lookups+lookups
	if n.setID = attr.Mode&(unix.S_ISUID|unix.S_ISGID) != 0; !namespace.IsRegular(attr.Inode) {
		n.last = attr.Inode
	}
	k.checkVersion(attr.Ino, n, attr.Version)
	switch {
	case since != k.now():
	case n.unsettled:
		n.unsettled = false
	case attr.Cacheable && n.dropping == nil:
		n.attrsSince = time.Now()
		return attrTimeout
	}
	return 0
}

// checkSetID follows an update that may have taken set-id bits, and whose reply has no room for the mode.
func (k *kernel) checkSetID(attr clientcore.Attr) {
	var shown bool
	if k.with(attr.Ino, func(n *inode) { shown = n.setID }); shown {
		_ = k.notices.Load().dropAttributes(attr.Ino) // the file is open, so the kernel has it
	}
}

func (k *kernel) forget(ino namespace.Ino, lookups uint64) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if n := k.inodes[ino]; n != nil && ino != k.top {
		if n.lookups -= min(lookups, n.lookups); n.lookups == 0 {
			delete(k.inodes, ino)
		}
	}
}

// Changed implements clientcore.Observer.
func (k *kernel) Changed(changes []clientcore.Change) {
	attrs, dirs := map[namespace.Ino]time.Time{}, map[namespace.Ino]bool{}
	var drops []<-chan struct{}
	now := time.Now()

	k.mu.Lock()
	k.epoch.Add(1)
	for _, change := range changes {
		n := k.inodes[change.Ino]
		if n == nil {
			continue
		}
		if n.unsettled = true; !n.attrsSince.IsZero() {
			attrs[change.Ino], n.attrsSince = n.attrsSince, time.Time{}
		}
		if change.Data && k.dropPages(change.Ino, n) {
			drops = append(drops, n.dropping)
		}
		if change.Names {
			if n.contendedUntil = now.Add(contendedFor); now.Before(n.namesUntil) {
				dirs[change.Ino] = true
			}
		}
	}
	names := k.takeNames(dirs)
	k.mu.Unlock()

	for ino, since := range attrs {
		k.dropAttributes(ino, since)
	}
	k.expire(names)
	awaitAll(drops, now.Add(dropStartWait))
}

// Reset implements clientcore.Observer.
func (k *kernel) Reset() {
	k.mu.Lock()
	k.epoch.Add(1) // for inodes that the kernel learns of while this list is made
	changes := make([]clientcore.Change, 0, len(k.inodes))
	for ino := range k.inodes {
		changes = append(changes, clientcore.Change{Ino: ino, Data: true, Names: true})
	}
	k.mu.Unlock()
	k.Changed(changes)
}

// dropAttributes repeats a notice that has overtaken the inode's first lookup, as that has no effect.
func (k *kernel) dropAttributes(ino namespace.Ino, since time.Time) {
	for errors.Is(k.notices.Load().dropAttributes(ino), unix.ENOENT) && time.Since(since) < replyFlight {
		time.Sleep(time.Millisecond)
		k.mu.Lock()
		forgotten := k.inodes[ino] == nil
		k.mu.Unlock()
		if forgotten {
			return
		}
	}
}

func awaitAll(done []<-chan struct{}, deadline time.Time) {
	if len(done) == 0 {
		return
	}
	timeout := time.After(time.Until(deadline))
	for _, one := range done {
		select {
		case <-one:
		case <-timeout:
			return
		}
	}
}
