package storagenode

import (
	"cmp"
	"time"
)

// Tuning sets the pace of a node's upkeep. A zero field takes its default.
type Tuning struct {
	DeadAfter  time.Duration // of silence, after which spares stand in for a node
	RetryPause time.Duration // the longest between two tries of a repair, and between probes of a neighbour
	ScrubRest  time.Duration // before each pass of the scrubber
	ScrubRate  uint64        // bytes a second; more if a pass would take over two weeks
	RepairRate uint64        // bytes a second that the node fetches and hands off
}

func (t Tuning) withDefaults() Tuning {
	return Tuning{
		DeadAfter:  cmp.Or(t.DeadAfter, 5*time.Minute),
		RetryPause: cmp.Or(t.RetryPause, 5*time.Second),
		ScrubRest:  cmp.Or(t.ScrubRest, 10*time.Minute),
		ScrubRate:  cmp.Or(t.ScrubRate, 2<<20),
		RepairRate: cmp.Or(t.RepairRate, 64<<20),
	}
}
