package fuseclient

import (
	"context"
	"time"

	"globalfs/internal/clientcore"
	"globalfs/internal/metareplica/namespace"
)

const (
	// Each drop under way takes a thread.
	maxPageDrops = 64
	// A drop that has not ended by now is blocked in the kernel, where it can overtake no more replies.
	dropStartWait = 100 * time.Millisecond
	// A request waits this long at most for a drop, which may be blocked behind an unreachable region.
	dropWait = 20 * time.Second
)

// pages is what the kernel may have cached of a file's bytes.
type pages struct {
	cached bool
	// unwatched means that the change stream does not cover them. They are then of this version.
	unwatched bool
	version   int64

	dropping chan struct{} // closed when the drop ends; nil if none is under way
	again    bool          // more must be dropped than that one is sure to get
	mappers  int           // descriptors through which dirty mapped pages can come about
}

// dropPages needs k.mu, and reports whether a drop is under way.
func (k *kernel) dropPages(id node, n *inode) bool {
	if n.cached {
		if n.cached, n.unwatched, n.again = false, false, true; n.dropping == nil {
			n.dropping = make(chan struct{})
			go k.runDrops(id, n)
		}
	}
	return n.dropping != nil
}

func (k *kernel) runDrops(id node, n *inode) {
	k.drops <- struct{}{}
	defer func() { <-k.drops }()
	k.mu.Lock()
	defer k.mu.Unlock()
	for n.again {
		n.again = false
		k.mu.Unlock()
		k.notices.Load().dropPages(id)
		k.mu.Lock()
	}
	close(n.dropping)
	n.dropping = nil
}

// checkVersion needs k.mu.
func (k *kernel) checkVersion(id node, n *inode, version int64) {
	if n.unwatched && (version < 0 || version > n.version) {
		k.dropPages(id, n)
	}
}

// Reached implements clientcore.Observer.
func (k *kernel) Reached(ino namespace.Ino, version int64) {
	k.mu.Lock()
	defer k.mu.Unlock()
	for id, n := range k.nodesOf(ino) {
		k.checkVersion(id, n, version)
	}
}

func (k *kernel) with(id node, use func(*inode)) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if n := k.inodes[id]; n != nil {
		use(n)
	}
}

// fillPages comes before a request that fills pages. It returns the version of those that are cached.
func (k *kernel) fillPages(id node) (version int64) {
	version = clientcore.AnyVersion
	k.with(id, func(n *inode) {
		if n.cached = true; n.unwatched {
			version = n.version
		}
	})
	return version
}

// filledUnwatched comes after a request that filled pages from a state that was not cacheable.
func (k *kernel) filledUnwatched(id node, attr clientcore.Attr) {
	k.with(id, func(n *inode) {
		if !n.unwatched {
			n.cached, n.unwatched, n.version = true, true, attr.Version
		}
	})
}

// awaitDrop reports whether the pages that were out of date are gone.
func (k *kernel) awaitDrop(ctx context.Context, id node) bool {
	var dropping chan struct{}
	if k.with(id, func(n *inode) { dropping = n.dropping }); dropping == nil {
		return true
	}
	select {
	case <-dropping:
		return true
	case <-ctx.Done():
	case <-time.After(dropWait):
	}
	return false
}

// flushPages drops the pages of those nodes of a file that are wanted, which also writes the dirty ones.
func (k *kernel) flushPages(ctx context.Context, ino namespace.Ino, wanted func(node, *pages) bool) {
	var dropping []node
	k.mu.Lock()
	for id, n := range k.nodesOf(ino) {
		if wanted(id, &n.pages) && k.dropPages(id, n) {
			dropping = append(dropping, id)
		}
	}
	k.mu.Unlock()
	for _, id := range dropping {
		k.awaitDrop(ctx, id)
	}
}

func mayBeDirty(_ node, p *pages) bool { return p.mappers > 0 }
