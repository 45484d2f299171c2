package clientcore

import (
	"errors"
	"syscall"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

// An inode that moves leaves a forwarder, and those always lead to it. While a client has it open they all stay:
// the client reports it to the global partition, and every region hears that. The exception is an inode that
// is back in the client's own region, as local work is not reported over the WAN.
//
// The client's mutex guards all in this file.

// A stub is followed this often at most. Each hop is a move that the client had not heard of.
const maxHops = 32

// route is one call's search for an inode.
type route struct {
	client *Client
	ino    namespace.Ino
	at     partition.ID // where to try
	hops   int
	atHome bool // the own region has been tried since the latest hop
}

func (c *Client) routeTo(ref Ref) route {
	return route{client: c, ino: ref.Ino, at: c.lastFound(ref)}
}

// lastFound prefers what the client knows of an open inode to a caller's reference, which may be of any age.
func (c *Client) lastFound(ref Ref) partition.ID {
	if o := c.open[ref.Ino]; o != nil {
		return o.partition
	}
	return ref.Partition
}

// partToSync returns where an open inode's updates are queued. A late reply may have named a partition that it has left.
func (c *Client) partToSync(o *openInode) *part {
	for _, p := range []*part{c.home, c.global} {
		if p.cache != nil && p.cache.dirtyUntil(o.ino) != 0 {
			return p
		}
	}
	return c.parts[o.partition]
}

// after takes the outcome of a try. It reports whether to try again, and else returns the call's error.
func (r *route) after(err error) (again bool, _ error) {
	c := r.client
	o := c.open[r.ino]
	elsewhere, moved := errors.AsType[*namespace.ElsewhereError](err)
	r.atHome = r.atHome || r.at == c.region
	switch {
	case moved && r.hops == maxHops:
		return false, syscall.ESTALE
	case moved:
		r.at, r.hops, r.atHome = elsewhere.Partition, r.hops+1, false
		return true, nil
	case o == nil:
	case err == nil:
		c.relocate(o, r.at)
	case errors.Is(err, syscall.ESTALE) && !r.atHome:
		r.at = c.region
		return true, nil
	}
	return false, err
}

// afterRead is after for a read, which shows a stub as it does an inode.
func (r *route) afterRead(inode *namespace.Inode, err error) (again bool, _ error) {
	if err == nil {
		if home, away := namespace.Away(inode); away {
			err = &namespace.ElsewhereError{Ino: r.ino, Partition: home}
		}
	}
	return r.after(err)
}

// relocate notes where an open inode is.
func (c *Client) relocate(o *openInode, to partition.ID) {
	p := c.parts[to]
	if o.partition == to || p == nil {
		return
	}
	o.partition, o.foundAt, o.changed = to, c.vector, true
	p.start()
	if o.locks != unlocked {
		c.spawn(func() { c.checkLocks(o) })
	}
}

// noteWhereabouts follows the open inodes that have come to the partition or left it, and returns those that it has.
func (p *part) noteWhereabouts(standing *metawire.Standing) (here []*metawire.OpenInode) {
	for _, found := range standing.Open {
		o, home := p.client.open[found.Ino], partition.ID(found.Partition)
		if o == nil || standing.Index < o.foundAt.At(p.id) {
			continue
		}
		// Only of the own region's replicas does the vector tell whether they are behind the move.
		if o.partition == p.id || home == p.id && !p.isFar() {
			p.client.relocate(o, home)
		}
		if o.partition == p.id {
			here = append(here, found)
		}
	}
	return here
}

// isReportedByStream is false only of an inode whose next change the stream will show.
func (c *Client) isReportedByStream(o *openInode) bool {
	return o.changed || o.partition != partition.Global && o.partition != c.region
}

// isReportedByBeat is true of every inode if the beat stands in for the stream, as a strict client's does.
func (p *part) isReportedByBeat(o *openInode) bool { return o.partition == p.id || !p.isFar() }

func (c *Client) openInodes(wanted func(*openInode) bool) (inos []namespace.Ino) {
	for ino, o := range c.open {
		if wanted(o) {
			inos = append(inos, ino)
		}
	}
	return inos
}
