package fuseclient

import (
	"time"

	"globalfs/fuseclient/internal/pagediff"
	"globalfs/internal/clientcore"
	"globalfs/metareplica/namespace"
)

// The kernel discards a reply with attributes if a notice has overtaken it, and goes on with the size and the mode
// that it had. Where no change stream covers a file, it is that very reply which shows that pages must go. So:
//
//   - After a drop, a notice of its own gives the kernel a size that has grown.
//   - No notice can shrink a file or change its mode, so such a reply gets no drop before it. The kernel drops the
//     pages of a file that has shrunk by itself, and it asks again before it reads any. For a stat, see mayOvertake.

// instant is a time in a third of the room. Zero is long ago.
type instant int64

var clockStart = time.Now().Add(-time.Hour)

func instantOf(t time.Time) instant  { return instant(t.Sub(clockStart)) }
func clock() instant                 { return instant(time.Since(clockStart)) }
func (i instant) age() time.Duration { return time.Duration(clock() - i) }

// shownFile is what the kernel has been told of a regular file.
type shownFile struct {
	size   int64
	access access

	// unwatched means that the change stream does not cover the pages.
	unwatched bool
	// Such pages are at least as new as version. If it is also known to be the current one, more are filled from it.
	pinned  bool
	version int64

	asking    int32   // requests for its attributes that are being answered
	askedAt   instant // when one last ended
	changedAt instant // when a new version last showed, or this mount made one
	grownAt   instant
	noticedAt instant // when a drop last began
}

type access struct{ mode, uid, gid int32 }

// question is a request whose reply shows attributes.
type question struct {
	since   epoch
	at      instant
	forRead bool // the kernel is about to read pages
}

// noteFile needs k.mu.
func (k *kernel) noteFile(id node, n *inode, attr clientcore.Attr, q question) {
	if shown := (access{attr.Mode, attr.UID, attr.Gid}); shown != n.access && !q.forRead {
		n.access, n.size = shown, attr.Size
		return
	}
	grown, shrunk := attr.Size > n.size, attr.Size < n.size && q.at >= n.changedAt
	if k.noteVersion(n, attr, q) && !shrunk {
		k.dropPages(id, n)
	}
	if grown {
		n.grownAt = clock()
		// The page at the old end has zeros in place of the new bytes, also if the write's own drop is yet to come.
		k.dropSpan(id, n, pagediff.Span{Start: n.size, End: attr.Size})
		if q.forRead || n.lastDrop != nil || n.noticedAt.age() < replyFlight {
			k.queueDrop(id, n, pagediff.Span{})
		}
	}
	if grown || shrunk {
		n.size = attr.Size
	}
}

// noteVersion needs k.mu, and reports whether pages of which no notice will tell are out of date.
func (k *kernel) noteVersion(n *inode, attr clientcore.Attr, q question) (outdated bool) {
	if attr.Cacheable && !n.unwatched {
		return false
	}
	outdated = !n.unwatched || attr.Version != n.version
	latest := q.at >= n.changedAt
	n.unwatched, n.pinned = !attr.Cacheable, latest || n.pinned && !outdated
	if outdated {
		n.version, n.changedAt = attr.Version, clock()
	}
	return outdated
}

// mayOvertake needs k.mu, and reports whether a drop may come before the reply to a stat. The caller gets that
// reply in any case, and the kernel learns a smaller size from the next. But it checks permissions by this one.
func (n *inode) mayOvertake(attr clientcore.Attr) bool {
	switch {
	case !n.cached && n.lastDrop == nil:
	case access{attr.Mode, attr.UID, attr.Gid} != n.access:
		return false
	case attr.Size < n.size:
		n.changedAt = clock()
	}
	return true
}

// sizeInFlight needs k.mu. It returns the size that a notice may keep from the kernel, or 0.
func (n *inode) sizeInFlight() int64 {
	if n.grownAt.age() < replyFlight {
		return n.size
	}
	return 0
}

// checkPages drops a node's pages if a reply that has no attributes has found them out of date.
func (k *kernel) checkPages(id node, attr clientcore.Attr, q question) {
	k.with(id, func(n *inode) {
		if k.noteVersion(n, attr, q) {
			k.dropPages(id, n)
		}
	})
}

// Reached implements clientcore.Observer. It leaves a node alone whose attributes are on their way.
func (k *kernel) Reached(ino namespace.Ino, version int64) {
	k.mu.Lock()
	defer k.mu.Unlock()
	for id, n := range k.nodesOf(ino) {
		if n.unwatched && (version < 0 || version > n.version) && n.asking == 0 && n.askedAt.age() > dropStartWait {
			n.version, n.pinned, n.changedAt = version, false, clock()
			k.dropPages(id, n)
		}
	}
}

// dropUnwatched drops a file's pages that may be out of date, and returns all its drops that are under way.
func (k *kernel) dropUnwatched(ino namespace.Ino) []*drop {
	return k.startDrops(ino, func(_ node, n *inode) bool {
		n.pinned, n.changedAt = false, clock()
		return n.unwatched || n.lastDrop != nil
	})
}

// beginAsking and endAsking enclose a request for a node's attributes.
func (k *kernel) beginAsking(id node) { k.with(id, func(n *inode) { n.asking++ }) }

func (k *kernel) endAsking(id node) {
	k.with(id, func(n *inode) { n.asking, n.askedAt = n.asking-1, clock() })
}

// beginFill comes before a request that fills pages. It returns the version that will do, and the node's tracker, if any.
func (k *kernel) beginFill(id node) (version int64, tracker *pagediff.Tracker) {
	version = clientcore.AnyVersion
	k.with(id, func(n *inode) {
		n.cached, tracker = true, n.tracker
		if n.unwatched && n.pinned {
			version = n.version
		}
	})
	return version, tracker
}

// filledUnwatched comes after a request that filled pages from a state that was not cacheable.
func (k *kernel) filledUnwatched(id node) {
	k.with(id, func(n *inode) {
		if !n.unwatched {
			n.unwatched, n.pinned, n.version = true, false, clientcore.AnyVersion
		}
	})
}
