package fuseclient

import (
	"time"

	"globalfs/fuseclient/internal/pagediff"
	"globalfs/internal/clientcore"
	"globalfs/metareplica/namespace"
)

// edit is a change of a file's bytes or size, on its way through the mount.
type edit struct {
	ino namespace.Ino
	// group is the node whose pages it writes back, or else updating.
	group node
	// through is the node whose pages have the change, or will as part of the request. 0 means none.
	through node
	// wait bounds the wait for the pages that it has outdated. It must be short if the request has one locked.
	wait time.Duration
}

// edited is what an edit has done.
type edited struct {
	changed pagediff.Span
	// behind is what the pages of the edit's own node lack after all.
	behind pagediff.Span
	// size is what the kernel will take the size to be, at least, or with truncated exactly.
	size      int64
	truncated bool
}

// bypassing describes an edit that goes to the client straight, past all pages.
func bypassing(ino namespace.Ino) edit { return edit{ino: ino, wait: dropWait} }

// edit is the one way to change a file's bytes. When it returns, the pages and mappings of all its nodes agree
// with the change, and none will undo it. Apply returns what is known to have changed, also with an error.
func (c *call) edit(e edit, apply func() (edited, error)) error {
	k := c.fs.kernel
	if err := k.gates.Enter(c, e.ino, e.group); err != nil {
		return err
	}
	done, err := apply()
	drops := k.noteEdit(e, c.node, done)
	k.gates.Leave(e.ino)
	c.updated(clientcore.Change{Ino: e.ino, Data: true})
	awaitDrops(c, e.wait, drops...)
	return err
}

func (k *kernel) noteEdit(e edit, asked node, done edited) (drops []*drop) {
	k.mu.Lock()
	defer k.mu.Unlock()
	for id, n := range k.nodesOf(e.ino) {
		n.pinned, n.changedAt = false, clock()
		if done.truncated {
			n.size = min(n.size, done.size)
		}
		if id == asked {
			n.size = max(n.size, done.size)
		}
		var dropping bool
		switch {
		case id != e.through:
			n.mask(done.changed)
			dropping = k.dropPages(id, n)
		case !done.behind.IsEmpty():
			n.mask(done.behind)
			dropping = k.dropSpan(id, n, done.behind)
		case done.truncated && n.tracker != nil:
			n.tracker.Truncated(done.size)
		}
		if dropping {
			drops = append(drops, n.lastDrop)
		}
	}
	return drops
}

func (n *inode) mask(changed pagediff.Span) {
	if n.tracker != nil && !changed.IsEmpty() {
		n.tracker.Mask(changed)
	}
}

// truncation is what setting a file's size has done.
func truncation(size int64, err error) (edited, error) {
	if err != nil {
		return edited{}, err
	}
	return edited{changed: pagediff.Span{Start: size, End: pagediff.All.End}, size: size, truncated: true}, nil
}
