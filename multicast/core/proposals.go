package core

import (
	"bytes"

	"go.etcd.io/raft/v3/raftpb"
)

const (
	// A leader admits a proposal while less than this is queued.
	maxQueuedBytes = 16 << 20
	// It appends to its log while less than this is neither committed nor handed on.
	maxPendingBytes = 16 << 20
	// About what an entry takes in memory beside its data.
	entryOverhead = 128
)

// proposals is a leader's queue. It ends with the term: sent on to the next leader, they could overtake later ones.
type proposals struct {
	queue   []*raftpb.Entry
	queued  int
	pending int
}

func weight(data []byte) int { return len(data) + entryOverhead }

func (p *proposals) add(data []byte) {
	p.queue, p.queued = append(p.queue, &raftpb.Entry{Data: data}), p.queued+weight(data)
}

func (p *proposals) committed(entries []*raftpb.Entry) {
	for _, entry := range entries {
		p.pending = max(p.pending-weight(entry.GetData()), 0)
	}
}

func (g *ring) propose(payload []byte) error {
	switch {
	case g.leader == 0:
		return ErrNoLeader
	case !g.leads():
		return g.forward(payload)
	case g.proposals.queued >= maxQueuedBytes:
		return ErrOverloaded
	case g.which == Regional:
		g.proposals.add(localEntry(payload))
	default:
		g.proposals.add(bytes.Clone(payload))
	}
	return nil
}

func (g *ring) forward(payload []byte) error {
	m := &raftpb.Message{
		Type: raftpb.MsgProp.Enum(), From: new(g.self), To: new(g.leader), Term: new(g.state.Term),
		Entries: []*raftpb.Entry{{Data: payload}},
	}
	if !g.outbox.sendNow(g.leader, []*raftpb.Message{m}) {
		return ErrOverloaded
	}
	return nil
}

func (g *ring) receiveProposals(m *raftpb.Message) {
	if !g.leads() || m.GetTerm() != g.state.Term {
		return
	}
	for _, entry := range m.Entries {
		_ = g.propose(entry.GetData()) // whoever proposed it tries again
	}
}

// submitProposals moves the queue into the log, and reports whether it did.
func (g *ring) submitProposals() bool {
	p := &g.proposals
	if len(p.queue) == 0 || p.pending >= maxPendingBytes {
		return false
	}
	// Raft refuses during a handover. If that is called off, the queue is still here.
	if g.raft.Step(&raftpb.Message{Type: raftpb.MsgProp.Enum(), From: &g.self, Entries: p.queue}) != nil {
		return false
	}
	*p = proposals{pending: p.pending + p.queued}
	return true
}
