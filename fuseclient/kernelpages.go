package fuseclient

import (
	"context"
	"time"

	"globalfs/fuseclient/internal/pagediff"
	"globalfs/metareplica/namespace"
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
	// lastDrop is the drop that ends last, or nil if none is under way. It follows at most one other.
	lastDrop *drop
}

// drop takes pages back, which also writes the dirty ones. Then it sees to it that the kernel has the file's size.
type drop struct {
	pages   pagediff.Span
	started bool
	done    chan struct{}
}

// dropPages needs k.mu, and reports whether a drop is under way.
func (k *kernel) dropPages(id node, n *inode) bool { return k.dropSpan(id, n, pagediff.All) }

func (k *kernel) dropSpan(id node, n *inode, pages pagediff.Span) bool {
	if n.cached {
		n.cached = pages != pagediff.All
		k.queueDrop(id, n, pages)
	}
	return n.lastDrop != nil
}

func (k *kernel) queueDrop(id node, n *inode, pages pagediff.Span) {
	before := n.lastDrop
	if before != nil && !before.started {
		before.pages = before.pages.Hull(pages)
		return
	}
	n.lastDrop = &drop{pages: pages, done: make(chan struct{})}
	go k.runDrop(id, n, n.lastDrop, before)
}

func (k *kernel) runDrop(id node, n *inode, d, before *drop) {
	if before != nil {
		<-before.done
	}
	k.drops <- struct{}{}
	defer func() { <-k.drops }()

	k.mu.Lock()
	d.started, n.noticedAt = true, clock()
	size, tracker := n.sizeInFlight(), n.tracker
	k.mu.Unlock()

	notices := k.notices.Load()
	switch {
	case d.pages.IsEmpty():
	case tracker == nil:
		notices.dropPages(id, d.pages)
	default:
		began := tracker.Now()
		notices.dropPages(id, d.pages)
		tracker.Dropped(d.pages, began)
	}
	if size > 0 {
		notices.grow(id, size)
	}

	k.mu.Lock()
	defer k.mu.Unlock()
	if n.lastDrop == d {
		n.lastDrop = nil
	}
	close(d.done)
}

func (k *kernel) with(id node, use func(*inode)) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if n := k.inodes[id]; n != nil {
		use(n)
	}
}

// awaitDrop reports whether the pages that were out of date are gone.
func (k *kernel) awaitDrop(ctx context.Context, id node) bool {
	var last *drop
	k.with(id, func(n *inode) { last = n.lastDrop })
	return last == nil || awaitDrops(ctx, dropWait, last)
}

func awaitDrops(ctx context.Context, limit time.Duration, drops ...*drop) bool {
	if len(drops) == 0 {
		return true
	}
	timeout := time.NewTimer(limit)
	defer timeout.Stop()
	for _, d := range drops {
		select {
		case <-d.done:
		case <-ctx.Done():
			return false
		case <-timeout.C:
			return false
		}
	}
	return true
}

// startDrops drops the pages of those nodes of a file that are wanted.
func (k *kernel) startDrops(ino namespace.Ino, wanted func(node, *inode) bool) (drops []*drop) {
	k.mu.Lock()
	defer k.mu.Unlock()
	for id, n := range k.nodesOf(ino) {
		if wanted(id, n) && k.dropPages(id, n) {
			drops = append(drops, n.lastDrop)
		}
	}
	return drops
}
