package simulation

import (
	"syscall"

	"globalfs/internal/testing/simulation/history"
)

// workLocally is the neighbour: a program that needs nothing but its own region.
func (c *client) workLocally() {
	c.timed = true
	var file *known
	for dir := c.commons.private; c.Now() < c.commons.workEnd; c.Sleep(c.between(0, 2*c.plan.rest)) {
		switch {
		case file == nil:
			c.timeLocal(func() { file = c.create(&dir, syscall.S_IFREG, c.region) })
		case c.oneIn(3):
			c.global.invalidate(root.ino)
			c.timeLocal(func() { c.list(new(root)) })
		case c.oneIn(4):
			c.timeLocal(func() { c.transact([]*known{file}, []*known{file}, true) })
		default:
			for range pick(c.world, 1, 1, 6) {
				c.timeLocal(func() { c.appendTo(&file.ref) })
				c.timeLocal(c.home.drain)
			}
		}
	}
}

func (c *client) timeLocal(work func()) {
	start := c.Now()
	work()
	c.history.LocalWork = append(c.history.LocalWork, history.LocalWork{Region: c.region, Start: start, End: c.Now()})
	if c.isCut(c.endpoint, pick(c.world, c.nodes...).endpoint) {
		c.reach(localWhenCut)
	}
}
