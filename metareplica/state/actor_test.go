package state

import (
	"slices"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

// actor is a simulated client's dealings with one partition.
type actor struct {
	*simulation
	partition partition.ID
	id        clientID

	registration, next int64
	inos               metawire.Range
	unanswered         []*request
}

type request struct {
	batch *metawire.Batch
	// mustApply is set if the client wrote it back by the rules.
	mustApply bool
	applied   bool
	replies   []*metawire.Reply
}

func (s *actor) act() {
	p := s.latest(s.partition)
	switch {
	case s.registration == 0 || s.oneIn(300):
		s.register()
	case len(s.unanswered) > 2 || len(s.unanswered) > 0 && !s.oneIn(3):
		s.transmit(s.unanswered[0])
	case len(p.Recalled(s.id)) > 0 && !s.oneIn(4):
		s.seen["release"]++
		s.send(false, s.command(&metawire.Op{Release: &metawire.Release{Grants: p.Recalled(s.id)}}))
	case len(s.unanswered) == 0 && s.writeBack(p):
	case s.oneIn(150):
		s.send(false, s.command(&metawire.Op{Leave: &metawire.Empty{}}))
	case s.oneIn(100):
		command := s.command(s.someOp(p, anyInode))
		command.Holding = metawire.Holding_ALL
		s.send(false, command)
	case s.oneIn(4):
		s.send(false, s.someTransaction())
	case s.partition == partition.Global && s.oneIn(3):
		s.send(false, s.command(&metawire.Op{Prepare: s.someMove()}))
	default:
		commands := make([]*metawire.Command, 1+s.random.IntN(3))
		for i := range commands {
			commands[i] = s.likelyCommand(p)
		}
		s.send(false, commands...)
	}
}

func (s *actor) register() {
	who := &metawire.Register{Client: s.id, Follows: true, Replaces: s.registration}
	if s.oneIn(4) {
		who.Identity = 1 // which fences the last client that had it
	}
	s.commit(s.partition, &metawire.Action{RegisterClient: who})
	state := s.latest(s.partition).Client(s.id)
	s.registration, s.next, s.inos, s.unanswered = state.Registration, state.NextSequence, *state.Inos, nil
}

func (s *actor) command(op *metawire.Op) *metawire.Command {
	if op.Create != nil {
		op.Create.Ino = s.inos.Start
		s.inos.Start++
	}
	command := &metawire.Command{Op: op, Caller: &namespace.Caller{}, Time: s.clock, WantGrant: s.oneIn(3)}
	if s.oneIn(10) {
		command.Caller.UID = 1
	}
	if !s.oneIn(4) {
		command.Holding = metawire.Holding_SOME
	}
	return command
}

// likelyCommand favours commands that POSIX allows, so that the tree keeps changing.
func (s *actor) likelyCommand(p *Partition) *metawire.Command {
	for {
		command := s.command(s.someOp(p, anyInode))
		if _, err := namespace.Execute(unguarded{p}, p.id, s.id, command); err == nil || s.oneIn(6) {
			return command
		}
	}
}

// heldBy is what a mount's cache lets it write back on.
type heldBy struct {
	unguarded
	holder clientID
}

func (h heldBy) holds(inode *namespace.Inode) bool {
	return inode != nil && h.p.Holder(inode) != nil && h.p.Holder(inode).Holder == h.holder
}

func (h heldBy) Inode(number ino) (*namespace.Inode, error) {
	if inode := h.p.Inode(number); h.holds(inode) {
		return inode, nil
	}
	return nil, errNotHeld
}

// writeBack needs all commands to be answered, so that the partition's state is the client's.
func (s *actor) writeBack(p *Partition) bool {
	store := heldBy{unguarded{p}, s.id}
	for range 3 {
		command := s.command(s.someOp(p, store.holds))
		command.Holding, command.WantGrant = metawire.Holding_ALL, false
		effect, err := namespace.Execute(store, p.id, s.id, command)
		if err == nil && len(effect.Halves) == 0 && (effect.Extents == nil || namespace.InClass(effect.Subject, effect.Extents.With)) {
			s.seen["write-back"]++
			s.send(true, command)
			return true
		}
	}
	return false
}

func (s *actor) send(mustApply bool, commands ...*metawire.Command) {
	r := &request{mustApply: mustApply, batch: &metawire.Batch{
		Client: s.id, Registration: s.registration, FirstSequence: s.next, Commands: commands, Vector: s.latest(s.somePartition()).Vector(),
	}}
	s.next += int64(len(commands))
	s.unanswered = append(s.unanswered, r)
	r.batch.AnsweredBefore = s.unanswered[0].batch.FirstSequence
	s.transmit(r)
}

func (s *actor) transmit(r *request) { s.network = append(s.network, func() { s.arrive(r) }) }

func (s *actor) arrive(r *request) {
	state := s.latest(s.partition).Client(s.id)
	registered := state != nil && state.Registration == r.batch.Registration
	outcome := s.commit(s.partition, &metawire.Action{Batch: r.batch})
	s.seen[outcome.Fate.String()]++
	switch {
	case !registered && outcome.Fate != metawire.Fate_FENCED, registered && r.mustApply && outcome.Fate != metawire.Fate_APPLIED:
		s.t.Fatalf("%v for %v", outcome.Fate, r.batch)
	case outcome.Fate == metawire.Fate_FENCED && r.batch.Registration == s.registration:
		s.registration = 0
	case outcome.Fate == metawire.Fate_APPLIED && slices.Contains(s.unanswered, r):
		s.checkReplies(r, outcome.Replies)
		for len(s.unanswered) > 0 && s.unanswered[0].applied && !s.oneIn(10) {
			s.unanswered = s.unanswered[1:]
		}
	}
}

func (s *actor) checkReplies(r *request, replies []*metawire.Reply) {
	if r.applied {
		if s.seen["repeat"]++; !slices.EqualFunc(r.replies, replies, (*metawire.Reply).Equals) {
			s.t.Fatalf("a repeat got %v after %v", replies, r.replies)
		}
		return
	}
	if !writesBack(r.batch) && len(replies) != len(r.batch.Commands) {
		s.t.Fatalf("%v answers %v", replies, r.batch)
	}
	r.applied, r.replies = true, replies
	for _, reply := range replies {
		if s.seen[reply.Verdict.String()]++; reply.Grant != 0 {
			s.seen["grant"]++
		}
	}
}
