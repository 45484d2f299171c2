package simulation

import (
	"time"

	"globalfs/internal/cluster/format"
	"globalfs/internal/cluster/roster"
	"globalfs/internal/wire/rosterwire"
	"globalfs/metareplica"
)

// armUpgrade raises the format version early in most runs, and in the others late or never.
func (w *world) armUpgrade() {
	next := roster.Found(w.cluster, nil, format.Newest)
	operator := w.newEndpoint(pick(w, w.regions...).id)
	operator.process.Go(func() {
		w.Sleep(w.between(0, pick(w, time.Second, time.Second, 2*w.plan.duration)))
		for ; w.Now() < w.commons.workEnd; w.Sleep(time.Second) {
			if _, err := call(operator, pick(w, w.nodes...), (*metareplica.Replica).ChangeMembers, &rosterwire.Change{Roster: next}, 5*time.Second); err == nil {
				w.reach(upgraded)
				return
			}
		}
	})
}
