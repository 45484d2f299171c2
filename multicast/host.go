package multicast

import (
	"globalfs/multicast/core"
	"globalfs/multicast/raftlog"
)

// host is a Node as its replica sees it. Its methods run under the node's lock.
type host Node

func (h *host) Send(batch core.Batch) bool {
	to, known := h.known.Node(core.NodeOf(batch.To))
	return known && exchange.Send(h.messages.To(to), encodeBatch(batch))
}

func (h *host) SendCheckpoint(to, term uint64) {
	(*Node)(h).startTransfer(to, term)
}

func (h *host) Write(ring Ring, update raftlog.Update) { h.writes[ring].add(update) }
func (h *host) Apply(work core.Work)                   { h.applier.work.add(work) }
func (h *host) Fail(err error)                         { h.end(err) }

func (h *host) LeaderChanged(ring Ring, leader, term uint64) {
	before := h.leaders[ring].Swap(&leadership{core.NodeOf(leader), term})
	if leader != 0 {
		h.log.Info("the ring has a leader", "ring", ring.String(), "leader", core.NodeOf(leader), "term", term)
	} else if before.leader != 0 {
		h.log.Info("the ring has lost its leader", "ring", ring.String(), "leader", before.leader, "term", before.term)
	}
}

func (h *host) BarrierPassed(ring Ring, ticket core.Ticket, index Index) {
	close(h.passed[ring].Swap(&passage{ticket, index, make(chan struct{})}).replaced)
}

func (h *host) DiskChanged(now core.Disk) {
	if before := core.Disk(h.diskState.Swap(int32(now))); now == core.DiskHangs {
		h.log.Warn("a write to the log is overdue; this replica hands its rings and its clients to any that can store")
	} else if before == core.DiskHangs {
		h.log.Info("the log is being written again")
	}
}
