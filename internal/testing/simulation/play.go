package simulation

import (
	"slices"
	"time"

	"globalfs/internal/testing/simulation/history"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica"
	"globalfs/partition"
)

// Without faults, nothing may take longer. It outlasts an election and then the lapse of a dead holder.
const patience = 2 * time.Minute

// play is the course of a run.
func (w *world) play() {
	founder, neighbourhood := w.newClient(1, history.Strict, 0), pick(w, w.regions...).id
	w.complete("the first directories are made", founder, func() { founder.found(neighbourhood) })
	w.await("every region has them", w.haveAgreed)

	w.commons.workEnd = w.Now() + w.plan.duration
	neighbour := w.newClient(neighbourhood, history.Strong, 0)
	neighbour.run(neighbour.workLocally)
	for i := range w.plan.clients {
		c := w.newClient(pick(w, w.regions...).id, pick(w, w.plan.modes...), pick(w, 0, int64(i+1), int64(i+1)))
		w.workers = append(w.workers, c)
		c.run(c.work)
	}
	for range w.plan.watchers {
		w.startWatcher(w.newClient(pick(w, w.regions...).id, pick(w, history.Strong, history.Strong, history.Strict), 0))
	}
	w.armFaults()
	w.armUpgrade()
	for range w.random.IntN(4) {
		w.fate.After(w.between(0, w.plan.duration), func() { w.startCollection(partition.ID(w.random.IntN(len(w.regions) + 1))) })
	}
	w.Sleep(w.plan.duration)
	w.await("the clients have finished", func() bool {
		return !slices.ContainsFunc(w.clients, func(c *client) bool { return !c.finished && !c.process.Dead() })
	})
	w.audit()
	w.ended = true
}

// await fails the run if something does not come about.
func (w *world) await(what string, holds func() bool) {
	for deadline := w.Now() + patience; !holds(); w.Sleep(50 * time.Millisecond) {
		if w.Now() > deadline {
			w.fail(progress, "it has taken too long until %s", what)
		}
	}
	w.note("%s", what)
}

// complete has a client do some work, and leave.
func (w *world) complete(what string, c *client, work func()) {
	c.run(func() {
		work()
		c.leave()
	})
	w.await(what, func() bool { return c.finished })
}

// startCollection does to one partition what globalfs gc does, and gives up at the first failure.
func (w *world) startCollection(id partition.ID) {
	regions, _ := w.keepers(id)
	operator := w.newEndpoint(regions[0].id)
	operator.process.Go(func() {
		request := &metawire.PartitionRequest{Partition: int16(id)}
		expired, err := call(operator, pick(w, regions[0].nodes...), (*metareplica.Replica).ExpireGarbage, request, patience)
		for i := 0; err == nil && i < len(regions); i++ {
			request := &metawire.PartitionRequest{Partition: int16(id), Vector: expired.Vector}
			_, err = call(operator, pick(w, regions[i].nodes...), (*metareplica.Replica).Sweep, request, 5*time.Second)
		}
	})
}
