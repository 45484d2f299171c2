package simulation

import (
	"context"
	"time"

	"globalfs/internal/cluster/config"
	"globalfs/multicast/core"
	"globalfs/multicast/raftlog"
	"globalfs/multicast/store"
)

// host does with events what a multicast.Node does with goroutines. It lasts until its node crashes.
type host struct {
	*node
	files *store.Store
	rings *core.Replica

	leaders   [2]leadership
	passed    [2]passage
	diskState core.Disk
	writes    [2][]raftlog.Update
	work      []core.Work
	at        core.Position
	save      func() // writes the checkpoint that has been taken, if any
}

type leadership struct{ leader, term uint64 }

type passage struct {
	ticket core.Ticket
	index  core.Index
}

func (h *host) tick() {
	h.rings.Tick()
	h.process.After(h.world.plan.tick, h.tick)
}

func (h *host) Propose(ring core.Ring, payload []byte) error { return h.rings.Propose(ring, payload) }

func (h *host) Leader(ring core.Ring) (config.NodeID, uint64) {
	return config.NodeID(h.leaders[ring].leader), h.leaders[ring].term
}

func (h *host) BarrierWithin(_ context.Context, ring core.Ring, limit time.Duration) (core.Index, error) {
	ticket := h.rings.Barrier(ring)
	if !h.world.Wait(h.world.Now()+limit, func() bool { return h.passed[ring].ticket >= ticket }) {
		return 0, errNoAnswer
	}
	return h.passed[ring].index, nil
}

func (h *host) BarrierPassed(ring core.Ring, ticket core.Ticket, index core.Index) {
	h.passed[ring] = passage{ticket, index}
}

func (h *host) LeaderChanged(ring core.Ring, leader, term uint64) {
	if h.leaders[ring] = (leadership{leader, term}); leader == uint64(h.self.ID) {
		h.world.note("%s leads the %s ring in term %d", h.self.Name, ring, term)
		if term > 1 {
			h.world.reach(reelection)
		}
	}
}

func (h *host) DiskIsLate() bool { return h.diskState >= core.DiskIsLate }

func (h *host) DiskChanged(now core.Disk) {
	h.diskState = now
	h.world.note("%s finds its disk in state %d", h.self.Name, now)
	if now == core.DiskHangs && h.leaders[core.Regional].leader == uint64(h.self.ID) {
		h.world.reach(leaderHung)
	}
}

func (h *host) Fail(err error) { h.world.fail(noCrash, "%s stopped: %v", h.self.Name, err) }

func (h *host) Send(batch core.Batch) bool {
	to := h.world.nodes[batch.To-1]
	var lag time.Duration
	if to.region != h.region {
		lag = h.world.plan.lags[to.region-1]
	}
	h.world.sendLate(h.endpoint, to.endpoint, lag, func() { to.host.rings.Receive(batch) })
	return true
}

func (h *host) Write(ring core.Ring, update raftlog.Update) {
	if h.writes[ring] = append(h.writes[ring], update); len(h.writes[ring]) > 1 {
		return
	}
	h.afterDisk(h.world.between(0, h.writeTime), func() {
		updates := h.writes[ring]
		h.writes[ring] = nil
		check(h.files.Logs[ring].Write(updates...))
		h.rings.Written(ring, len(updates))
	})
}

// afterDisk finishes a write once its time has passed and the disk is not frozen.
func (h *host) afterDisk(delay time.Duration, finish func()) {
	h.process.After(delay, func() {
		if left := h.frozenUntil - h.world.Now(); left > 0 {
			h.afterDisk(left, finish)
		} else {
			finish()
		}
	})
}

func (h *host) Apply(work core.Work) {
	if h.work = append(h.work, work); len(h.work) > 1 {
		return
	}
	h.process.After(h.world.between(0, h.applyTime), func() {
		batch := h.work
		h.work = nil
		for _, work := range batch {
			h.apply(work)
		}
		h.rings.Applied(len(batch))
	})
}

func (h *host) apply(work core.Work) {
	if work.Restore {
		h.restore()
	}
	applied := 0
	for i, delivery := range work.Deliveries {
		if delivery.Position.Regional > h.at.Regional {
			h.replica.StateMachine().Apply(work.Deliveries[i : i+1])
			h.at, applied = delivery.Position, applied+1
			h.world.observer.delivered(h.node, delivery)
		}
	}
	if h.save == nil && h.world.random.IntN(h.world.plan.checkpointEvery) < applied {
		h.takeCheckpoint(work.Term)
	}
}
