package clientcore

import (
	"syscall"

	"globalfs/metareplica/namespace"
)

const maxLostInodes = 1 << 18

// fenced starts over after the partition has ended the registration.
func (p *part) fenced() {
	p.startOver(syscall.EIO, "this client was silent for so long that another took over its files")
}

// startOver gives up the registration, and all commands that are not known to be committed. Some of
// those may have been about grants and locks, so the next registration ends this one with all it has.
func (p *part) startOver(cause error, why string) {
	c := p.client
	p.givenUp, p.registration, p.reserving = p.registration, 0, false
	p.holdings.reset()
	p.lapse()
	if lost := p.queue.drop(cause); lost > 0 {
		c.counters.lostUpdates.Add(uint64(lost))
		c.options.Log.Error("updates were lost", "partition", p.name(), "count", lost, "cause", why)
	}
	if p.cache != nil {
		for _, ino := range p.cache.dirtyInodes() {
			c.noteLoss(ino, cause, p.cache.nodes[ino].author)
		}
		p.cache.clear()
	}
	p.queue.committed = p.queue.lastTicket
	c.spawn(c.options.Observer.Reset)
	p.progressed.Send()
	p.queue.wake()
}

// lapse fails what the partition keeps only for live clients: locks, and open files without a name.
func (p *part) lapse() {
	c := p.client
	for ino, o := range c.open {
		if o.partition != p.id {
			continue
		}
		if o.loseLocks(); p.cache != nil && p.cache.nodes[ino] != nil && p.cache.nodes[ino].inode.Nlink == 0 {
			o.fail(syscall.EIO)
		}
	}
}

// noteLoss fails an inode's open files. Unless the updates' author is among those, whoever made them may
// come back with a new descriptor, so the first fsync of such a one fails too.
func (c *Client) noteLoss(ino namespace.Ino, cause error, author *File) {
	o := c.open[ino]
	if o != nil {
		o.fail(cause)
	}
	if o == nil || !o.files[author] {
		c.lost.add(ino)
	}
}

func (o *openInode) fail(cause error) {
	for f := range o.files {
		f.loss = cause
	}
}

// lostInodes are those whose loss an fsync of a later descriptor has yet to report.
type lostInodes struct {
	inos map[namespace.Ino]bool
	// uncounted means that there were too many to remember. The next fsync of anything then fails.
	uncounted bool
}

func (l *lostInodes) add(ino namespace.Ino) {
	if l.inos == nil || len(l.inos) == maxLostInodes {
		l.inos, l.uncounted = map[namespace.Ino]bool{}, l.inos != nil
	}
	l.inos[ino] = true
}

// take reports a loss once.
func (l *lostInodes) take(ino namespace.Ino) bool {
	lost := l.inos[ino] || l.uncounted
	delete(l.inos, ino)
	l.uncounted = false
	return lost
}
