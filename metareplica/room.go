package metareplica

import (
	"slices"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/state"
	"globalfs/partition"
)

// mindRoom keeps a batch from filling the disk or the memory. What is written back can't be refused without losing it,
// so the grants are recalled instead, and the holders' next commands wait for their answers.
func (r *Replica) mindRoom(id partition.ID, batch *metawire.Batch) {
	batch.Cramped = r.cramped != nil && r.cramped() || r.Room(id).Level() == partition.Full
	if batch.Full = nil; id == partition.Global && r.Format() >= 2 {
		batch.Full = r.fullPartitions()
	}
	growsUnasked := func(c *metawire.Command) bool { return c.Holding == metawire.Holding_ALL && state.Grows(c.Op) }
	if batch.Cramped && slices.ContainsFunc(batch.Commands, growsUnasked) {
		_ = r.propose(id, &metawire.Action{Recall: &metawire.Recall{Everything: true}}) // the next batch tries again
	}
}
