package core

import (
	"go.etcd.io/raft/v3"
	"go.etcd.io/raft/v3/tracker"
)

const (
	// Ticks between a leader's looks for a better one.
	handoverInterval = 10
	// Looks in a row at which a successor must be fit and better. The regional ring waits longer than a
	// global election takes, as that is no reason to disturb it.
	globalHandoverLooks   = 2
	regionalHandoverLooks = 7
	// Looks that are skipped after a try, since a successor that cannot win would depose the leader again and again.
	handoverRestLooks = 15
)

// handover finds a follower that would make a better leader, and has kept up for a while.
type handover struct {
	ticks     int
	rest      int
	commit    uint64 // at the last look
	successor uint64
	looks     int
}

func (r *Replica) considerHandovers() {
	global := r.rings[Global]
	r.handover[Global].tick(global, globalHandoverLooks, func(id uint64) bool {
		return !r.layout.isPreferred(global.self) && r.layout.isPreferred(id)
	})
	// A regional leader that alone is cut off from the global ring would keep the whole region behind.
	r.handover[Regional].tick(r.rings[Regional], regionalHandoverLooks, func(id uint64) bool {
		return global.leader == 0 && r.relay.available[id] > Index(global.applied)
	})
}

func (h *handover) tick(g *ring, looksNeeded int, isBetter func(id uint64) bool) {
	if h.ticks++; h.ticks%handoverInterval != 0 {
		return
	}
	successor := uint64(0)
	if h.rest = max(h.rest-1, 0); h.rest == 0 && g.leads() {
		g.raft.WithProgress(func(id uint64, _ raft.ProgressType, p tracker.Progress) {
			stays := !p.IsLearner && g.regroup.wanted.Votes(id)
			fit := stays && p.State == tracker.StateReplicate && p.Match >= h.commit && g.heardWithin(id, handoverInterval)
			if fit && (successor == 0 || id == h.successor) && isBetter(id) {
				successor = id
			}
		})
	}
	if successor != h.successor {
		h.successor, h.looks = successor, 0
	}
	if h.looks++; successor != 0 && h.looks >= looksNeeded {
		g.raft.TransferLeader(successor)
		h.rest = handoverRestLooks
	}
	h.commit = g.state.Commit
}
