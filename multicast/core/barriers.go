package core

import (
	"encoding/binary"

	"go.etcd.io/raft/v3"
)

// More questions than this are not put to the leader at once. Later barriers share the next one.
const maxOpenQuestions = 4

// Ticket numbers the questions that a replica puts to a leader for its commit index.
// The answer to one also serves those before it.
type Ticket uint64

type barriers struct {
	incarnation uint64 // keeps out answers to an earlier process

	wanted, asked, answered Ticket
	asking                  int // questions that may still be answered
	waited                  int // ticks since the last question or answer
}

// take returns a ticket whose question has not been asked yet.
func (b *barriers) take() Ticket {
	b.wanted = b.asked + 1
	return b.wanted
}

func (b *barriers) tick(retry int) {
	if b.waited++; b.waited >= retry {
		b.asking = 0
	}
}

// askBarrier puts a question if one is wanted or the last seems lost, and reports whether it did.
func (g *ring) askBarrier() bool {
	b := &g.barriers
	covered := b.asking > 0 && b.wanted <= b.asked
	if b.wanted <= b.answered || covered || b.asking >= maxOpenQuestions || g.leader == 0 {
		return false
	}
	b.asked, b.asking, b.waited = b.asked+1, b.asking+1, 0
	g.raft.ReadIndex(binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, b.incarnation), uint64(b.asked)))
	return true
}

func (g *ring) answerBarrier(answer raft.ReadState) {
	b := &g.barriers
	if len(answer.RequestCtx) != 16 || binary.BigEndian.Uint64(answer.RequestCtx) != b.incarnation {
		return
	}
	if ticket := Ticket(binary.BigEndian.Uint64(answer.RequestCtx[8:])); ticket > b.answered {
		b.answered, b.asking, b.waited = ticket, min(b.asking, int(b.asked-ticket)), 0
		g.host.BarrierPassed(g.which, ticket, Index(answer.Index))
	}
}
