package fuseclient

import (
	"context"
	"os"
	"syscall"

	"globalfs/fuseclient/internal/gate"
	"globalfs/fuseclient/internal/pagediff"
	"globalfs/internal/clientcore"
	"globalfs/metareplica/namespace"
)

// The kernel tells nothing of a mapping, nor of the stores in it until it writes a page back. So a node is taken
// to have dirty pages while it has any pages, and a descriptor that is open to read and write.

// Twins may take one part in so many of the mount's memory.
const twinShare = 16

// updating is the group of all changes of a file's bytes but write-backs, whose group is their node.
const updating node = 0

// mappings keep write-backs from undoing other changes.
type mappings struct {
	twins *pagediff.Pool
	// No change may fall between the choice of a page's stores and their write.
	gates gate.Set[namespace.Ino, node]
}

func newTwins(memoryBytes int64) *pagediff.Pool {
	return pagediff.NewPool(os.Getpagesize(), memoryBytes/twinShare)
}

// mappable is what is known of the mappings of one node.
type mappable struct {
	mappers int32             // descriptors through which stores can come about
	tracker *pagediff.Tracker // nil without any
}

func canStore(flags uint32) bool { return flags&syscall.O_ACCMODE == syscall.O_RDWR }

func mayBeDirty(_ node, n *inode) bool { return n.tracker != nil }

func (k *kernel) isMappable(id node) (mappable bool) {
	k.with(id, func(n *inode) { mappable = n.tracker != nil })
	return mappable
}

// addMapper comes before the kernel gets a descriptor through which it can store.
func (k *kernel) addMapper(id node, attr clientcore.Attr) *pagediff.Tracker {
	var s stale
	k.mu.Lock()
	n := k.inodes[id]
	n.mappers++
	if n.mappers == 1 {
		n.tracker = k.twins.NewTracker()
		if k.twins.Fits(attr.Size) {
			k.dropPages(id, n) // they have no twins
		}
		for other, n := range k.nodesOf(attr.Ino) {
			if k.hidesStores(other, attr) {
				k.outdateNode(&s, other, n, clientcore.Change{})
			}
		}
	}
	tracker := n.tracker
	k.mu.Unlock()
	k.takeBack(s)
	return tracker
}

func (k *kernel) removeMapper(id node) {
	k.with(id, func(n *inode) {
		n.mappers--
		if n.mappers == 0 {
			n.tracker.Close()
			n.tracker = nil
		}
	})
}

// hidesStores needs k.mu. It reports whether a node could miss stores: those in another node's pages, or those
// that fill holes. The kernel must then ask for its attributes each time.
func (k *kernel) hidesStores(id node, attr clientcore.Attr) bool {
	for other, n := range k.nodesOf(attr.Ino) {
		if n.tracker != nil && (other != id || isSparse(attr)) {
			return true
		}
	}
	return false
}

func isSparse(attr clientcore.Attr) bool { return attr.Allocated < attr.Size }

// flush has the kernel write back the dirty pages of those nodes of a file that are wanted, and reports whether
// there may have been any. The caller's request must not have a page of the file locked.
func (k *kernel) flush(ctx context.Context, ino namespace.Ino, wanted func(node, *inode) bool) (bool, error) {
	drops := k.startDrops(ino, wanted)
	if len(drops) == 0 {
		return false, nil
	}
	if !awaitDrops(ctx, dropWait, drops...) {
		return true, dropFailure(ctx)
	}
	// Older kernels let go of a page while its copy is still being written.
	if err := k.gates.Enter(ctx, ino, updating); err != nil {
		return true, err
	}
	k.gates.Leave(ino)
	return true, nil
}

func dropFailure(ctx context.Context) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	return syscall.ETIMEDOUT
}

// flushAll is flush for every file.
func (k *kernel) flushAll(ctx context.Context) error {
	dirty := map[namespace.Ino]struct{}{}
	k.mu.Lock()
	for id, n := range k.inodes {
		if mayBeDirty(id, n) && k.dropPages(id, n) {
			dirty[n.ino(id)] = struct{}{}
		}
	}
	k.mu.Unlock()
	for ino := range dirty {
		if _, err := k.flush(ctx, ino, mayBeDirty); err != nil {
			return err
		}
	}
	return nil
}

// flushStores brings all stores in the mappings of the call's file to the client.
func (c *call) flushStores() error {
	_, err := c.fs.kernel.flush(c, c.ref.Ino, mayBeDirty)
	return err
}

// flushOtherNodes is flushStores where the kernel has seen to the call's own node.
func (c *call) flushOtherNodes() error {
	if !c.fs.kernel.cuesUsed.Load() {
		return nil
	}
	_, err := c.fs.kernel.flush(c, c.ref.Ino, func(id node, n *inode) bool { return id != c.node && mayBeDirty(id, n) })
	return err
}
