package simulation

import (
	"slices"
	"time"

	"globalfs/internal/testing/simulation/history"
	"globalfs/partition"
)

func (w *world) writingBack() []*client {
	return slices.DeleteFunc(slices.Clone(w.workers), func(c *client) bool {
		return c.home.committed >= c.home.lastWrittenBack && c.global.committed >= c.global.lastWrittenBack
	})
}

// someWorker favours those that have something to lose.
func (w *world) someWorker() *client {
	if holders := w.writingBack(); len(holders) > 0 {
		return pick(w, holders...)
	}
	return pick(w, w.workers...)
}

// startRival starts a client that wants what another has unpacked last.
func (w *world) startRival(of *client) {
	rival, path := w.newClient(of.region, history.Strong, 0), of.unpacked
	w.workers = append(w.workers, rival)
	rival.run(func() {
		if file := rival.resolve(path); file != nil {
			rival.read(&file.ref)
			rival.appendTo(&file.ref)
		}
	})
}

func cutClient(w *world, lasting time.Duration) []partition.ID {
	c := w.someWorker()
	w.startRival(c)
	return w.isolate(c.endpoint, lasting)
}

func pauseClient(w *world, lasting time.Duration) []partition.ID {
	c := w.someWorker()
	w.startRival(c)
	c.process.PauseFor(lasting)
	return []partition.ID{c.region}
}

// crashClient starts a successor, which fences the dead one at once if they share an identity.
func crashClient(w *world, _ time.Duration) []partition.ID {
	c := w.someWorker()
	w.note("client %d crashes", c.id)
	w.reach(clientCrash)
	c.process.Kill()
	successor := w.newClient(c.region, c.consistency, c.identity)
	w.workers[slices.Index(w.workers, c)] = successor
	successor.run(successor.work)
	return nil
}
