package state

import (
	"slices"
	"syscall"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

// The commit protocol of a move. Every step is an entry of the global log, so all regions agree on it.
//
//  1. A client's Prepare. Each partition concerned votes as it applies the entry. With a yes it promises:
//     it freezes the inodes and names concerned, and pins their directories.
//  2. The global partition's vote is known everywhere at once. A local one is multicast by its region.
//  3. The first no, the last yes, or an Abort decides. Whatever comes later finds the move gone.

const (
	moveIDPlaceBits = 20
	// A client can ask for the outcome of this many of its latest moves and transactions.
	maxKeptDecisions = 512
	// Linux's limit. It keeps an undecided move, with its tree, within one page of a checkpoint.
	maxGroups = 1 << 16
)

var retryVote = &metawire.Vote{Verdict: metawire.Verdict_BUSY}

func (m *Machine) prepare(p *Partition, c *client, command *metawire.Command, place int) *metawire.Reply {
	move := command.Op.Prepare
	if p != m.Global || !namespace.WellFormed(move) || len(command.Caller.Groups) > maxGroups {
		return replyTo(syscall.EINVAL)
	}
	pending := p.newPending(c, command, place)
	participants := namespace.Participants(move)
	if slices.Contains(participants, partition.Global) {
		vote := p.promise(pending)
		if vote.Verdict != metawire.Verdict_DONE {
			delete(p.promises, pending.ID)
			return &metawire.Reply{Verdict: vote.Verdict, Errno: vote.Errno}
		}
		pending.Votes = append(pending.Votes, vote)
	}
	p.moves[pending.ID] = pending
	if slices.Contains(participants, m.Local.id) {
		m.Local.promise(pending)
		m.outcome.Voted = true
	}
	m.decideIfComplete(pending)
	return &metawire.Reply{Move: pending.ID}
}

func (p *Partition) newPending(c *client, command *metawire.Command, place int) *metawire.PendingMove {
	return &metawire.PendingMove{ID: metawire.MoveID(p.index<<moveIDPlaceBits + int64(place)), Client: c.Who.Client, Command: command}
}

func votersOn(op *metawire.Op) []partition.ID {
	if op.Transact != nil {
		return namespace.Regions(op.Transact)
	}
	return namespace.Participants(op.Prepare)
}

func (m *Machine) countVote(vote *metawire.Vote) {
	pending := m.Global.moves[vote.Move]
	if pending == nil || hasVoted(pending, partition.ID(vote.Partition)) {
		return
	}
	if vote.Verdict != metawire.Verdict_DONE {
		m.decide(pending, vote)
		return
	}
	m.Global.vector = m.Global.vector.Merge(vote.Vector)
	pending.Votes = append(slices.Clip(pending.Votes), vote)
	m.decideIfComplete(pending)
}

func hasVoted(pending *metawire.PendingMove, id partition.ID) bool {
	return slices.ContainsFunc(pending.Votes, func(v *metawire.Vote) bool { return partition.ID(v.Partition) == id })
}

func (m *Machine) decideIfComplete(pending *metawire.PendingMove) {
	for _, id := range votersOn(pending.Command.Op) {
		if !hasVoted(pending, id) {
			return
		}
	}
	m.decide(pending, &metawire.Vote{})
}

// decide ends a move with the verdict of a vote.
func (m *Machine) decide(pending *metawire.PendingMove, vote *metawire.Vote) {
	if pending == nil {
		return
	}
	delete(m.Global.moves, pending.ID)
	m.sender, m.outcome.Announce = pending.Client, true
	if vote.Verdict == metawire.Verdict_DONE && bringsInodes(pending.Command.Op, m.Local.id) {
		m.Local.lastArrival = m.Global.index
	}
	if pending.Command.Op.Transact != nil {
		vote = m.conclude(pending, vote)
	}
	for _, p := range []*Partition{m.Global, m.Local} {
		if promise := p.promises[pending.ID]; promise != nil {
			p.forgetPromise(promise, pending.Command)
			if vote.Verdict == metawire.Verdict_DONE {
				p.carryOut(pending)
			}
		}
	}
	if c := m.Global.clients[pending.Client]; c != nil {
		decision := &metawire.Decision{Move: pending.ID, Verdict: vote.Verdict, Errno: vote.Errno, Index: m.Global.index}
		c.Decisions = append(slices.Clone(c.Decisions[max(0, len(c.Decisions)-maxKeptDecisions+1):]), decision)
	}
}

func (p *Partition) carryOut(pending *metawire.PendingMove) {
	command, move := pending.Command, pending.Command.Op.Prepare
	p.vector = p.vector.Merge(p.machine.Global.vector)
	p.commitPromised(namespace.Detach(unguarded{p}, p.id, command))
	if move.Source == nil {
		return
	}
	if move.IsSetTransfer() {
		p.handOver(pending)
		return
	}
	var tree []*metawire.Record
	for _, vote := range pending.Votes {
		if vote.Partition == move.Source.Occupant.Partition {
			tree = vote.Tree
		}
	}
	if namespace.In(p.id, move.Source.Occupant) {
		p.removeTree(tree, partition.ID(move.To))
	}
	if partition.ID(move.To) == p.id {
		p.addTree(tree, command)
	} else if namespace.In(p.id, move.Destination.Dir) {
		p.finishLeaving(tree[0].Inode.Ino) // or its new stub would be taken for what it left behind
	}
	p.commitPromised(namespace.Attach(unguarded{p}, p.id, command, namespace.Arriving(tree[0].Inode, command)))
}

// commitPromised makes the effect of a step that the partition's promise has made certain.
func (p *Partition) commitPromised(effect *namespace.Effect, err error) {
	if err != nil {
		panic("a promised step of a move failed: " + err.Error())
	}
	p.commit(effect, false)
}

// Decision returns the outcome of a client's move, or nil. It reports whether the move is undecided.
func (m *Machine) Decision(id metawire.ClientID, move metawire.MoveID) (decision *metawire.Decision, undecided bool) {
	if c := m.Global.clients[id]; c != nil {
		for _, decision := range c.Decisions {
			if decision.Move == move {
				return decision, false
			}
		}
	}
	return nil, m.Global.moves[move] != nil
}

// Undecided returns the undecided moves, each with this region's vote if that has still to be multicast.
func (m *Machine) Undecided() map[metawire.MoveID]*metawire.Vote {
	moves := make(map[metawire.MoveID]*metawire.Vote, len(m.Global.moves))
	for id, pending := range m.Global.moves {
		moves[id] = nil
		if promise := m.Local.promises[id]; promise != nil && !hasVoted(pending, m.Local.id) {
			moves[id] = promise.Vote
		}
	}
	return moves
}
