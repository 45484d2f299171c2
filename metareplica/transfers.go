package metareplica

import (
	"time"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/state"
)

const (
	// A transfer that nobody has gone on with for this long is given up, and its copies are collected.
	transferLife = 7 * 24 * time.Hour
	// A Tidy that has not come back is sent again after this many rounds.
	tidyRounds = 4
)

// tidyWatch keeps one Tidy on its way at a time, so that other entries get in between.
type tidyWatch struct {
	tidied int64
	again  int // the round
}

func (d *duties) tendTransfers() (proposals []proposal) {
	d.mu.RLock()
	defer d.mu.RUnlock()
	idle := d.clock.Now().Add(-transferLife).UnixNano()
	for _, p := range []*state.Partition{d.machine.Global, d.machine.Local} {
		var action *metawire.Action
		switch watch := d.tidying[p.ID()]; {
		case p.Tidied() == watch.tidied && d.round < watch.again:
		case p.Untidy():
			action = &metawire.Action{Tidy: &metawire.Empty{}}
		case p.IdleSince(idle):
			action = &metawire.Action{Expire: &metawire.Expire{Before: idle}}
		}
		if action != nil && d.leads(p.ID()) {
			d.tidying[p.ID()] = tidyWatch{p.Tidied(), d.round + tidyRounds}
			proposals = append(proposals, proposal{p.ID(), action})
		}
	}
	return proposals
}
