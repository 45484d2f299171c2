package state

import (
	"errors"
	"slices"
	"syscall"

	"globalfs/internal/cluster/format"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
)

// A client that keeps more commands unanswered than this may miss their replies.
const maxKeptReplies = 4096

func (p *Partition) applyBatch(batch *metawire.Batch) {
	outcome, c := p.machine.outcome, p.clients[batch.Client]
	switch {
	case c == nil || c.Registration != batch.Registration:
		outcome.Fate = metawire.Fate_FENCED
		return
	case batch.FirstSequence > c.NextSequence:
		outcome.Fate = metawire.Fate_EARLY
		return
	case p.isStale(batch, c):
		outcome.Fate = metawire.Fate_STALE
		return
	}
	p.vector = p.vector.Merge(batch.Vector)
	p.setLive(c, true)
	answered := c.firstReplyFrom(batch.AnsweredBefore)
	c.Replies = slices.Delete(c.Replies, 0, max(answered, len(c.Replies)-maxKeptReplies))

	for i, command := range batch.Commands {
		sequence := batch.FirstSequence + int64(i)
		if sequence < c.NextSequence {
			// Whoever answers the repeat can't know whether the first answer waited for visibility.
			outcome.Shared = outcome.Shared || command.Holding != metawire.Holding_ALL
			outcome.Granted = outcome.Granted || command.WantGrant
			continue
		}
		p.machine.sender = batch.Client
		if command.Holding != metawire.Holding_ALL {
			reply := p.run(c, batch, i)
			reply.Sequence = sequence
			c.Replies = append(c.Replies, reply)
		} else if !p.runWrittenBack(c, command) {
			// The sender's later commands were built on this one, so none of them may apply.
			p.fence(c)
		}
		if p.clients[batch.Client] != c {
			outcome.Fate = metawire.Fate_FENCED
			return
		}
		c.NextSequence++
	}
	end := batch.FirstSequence + int64(len(batch.Commands))
	outcome.Replies = slices.Clone(c.Replies[c.firstReplyFrom(batch.FirstSequence):c.firstReplyFrom(end)])
}

func (p *Partition) runWrittenBack(c *client, command *metawire.Command) bool {
	if target := namespace.Target(command.Op); target != 0 && p.Inode(target) == nil {
		return true // It lost its name, was closed and has been reaped: nobody can miss the change.
	}
	effect, err := p.execute(c, command)
	if err == nil {
		p.commit(effect, true)
	}
	return err == nil
}

func (p *Partition) run(c *client, batch *metawire.Batch, place int) *metawire.Reply {
	command, cramped, full := batch.Commands[place], batch.Cramped, fullness(batch.Full)
	switch op := command.Op; {
	case op.Release != nil:
		p.release(c, op.Release.Grants)
		return &metawire.Reply{}
	case op.Reserve != nil:
		inos := p.reserve()
		if inos.Start == inos.Limit {
			return replyTo(syscall.ENOSPC)
		}
		c.Inos = inos
		return &metawire.Reply{Inos: cloneRange(inos)}
	case op.Leave != nil:
		p.fence(c)
		return &metawire.Reply{}
	case p.namesAbsentRegion(op):
		return replyTo(syscall.ENXIO)
	case full.refuses(op):
		return replyTo(syscall.ENOSPC)
	case op.Prepare != nil:
		return p.machine.prepare(p, c, command, place)
	case op.Transact != nil:
		return p.transact(c, command, place, cramped)
	case op.Depart != nil:
		return replyTo(p.depart(c, command.Caller, op.Depart))
	case op.Deliver != nil && cramped:
		return replyTo(syscall.ENOSPC)
	case op.Deliver != nil:
		return replyTo(p.deliver(op.Deliver))
	case op.Unseal != nil:
		p.departureOf(op.Unseal.Top).unseal(c)
		return &metawire.Reply{}
	case op.Abandon != nil:
		if top := p.Inode(op.Abandon.Top); top != nil && errors.Is(namespace.CheckPlace(command.Caller, p.id, top), syscall.EPERM) {
			return replyTo(syscall.EPERM)
		}
		p.abandon(op.Abandon)
		return &metawire.Reply{}
	}
	effect, err := p.execute(c, command)
	if err != nil {
		return replyTo(err)
	} else if cramped && Grows(command.Op) || full.refusesHalf(effect) {
		return replyTo(syscall.ENOSPC)
	}
	p.noteRewriting(effect)
	p.commit(effect, false)
	reply := &metawire.Reply{}
	if effect.Subject != nil {
		reply.Inode = namespace.Shown(command.Caller.Users, effect.Subject)
		reply.Ref = &metawire.Ref{Partition: int16(p.id), Ino: effect.Subject.Ino}
	}
	for _, half := range effect.Halves {
		p.machine.runHalf(half, command.Time)
		if half.Created != nil {
			reply.Ref.Partition = int16(half.Partition)
		}
	}
	// A holder runs commands by itself, so it must know the rules.
	if command.WantGrant && c.Who.Follows && !cramped && format.Of(batch.Format) >= p.machine.format {
		reply.Grant = p.grant(c, command.Caller.Users, effect, command.Holding == metawire.Holding_SOME)
	}
	return reply
}

func (p *Partition) execute(c *client, command *metawire.Command) (*namespace.Effect, error) {
	create := command.Op.Create
	if create != nil && (create.Ino < c.Inos.Start || create.Ino >= c.Inos.Limit) {
		return nil, syscall.EINVAL
	}
	store := guarded{unguarded: unguarded{p}, sender: c.Who.Client, holding: command.Holding}
	effect, err := namespace.Execute(store, p.id, c.Who.Client, command)
	switch {
	case err != nil:
	case effect.Extents != nil && !namespace.InClass(effect.Subject, effect.Extents.With):
		err = namespace.ErrClass // Execute can't tell, as a mount runs a write before it has blocks
	case len(effect.Halves) > 0 && command.Holding == metawire.Holding_ALL:
		err = errNotHeld
	default:
		err = p.checkPins(effect)
	}
	if err == nil && command.UnderLock && !c.locked[namespace.Target(command.Op)] {
		err = syscall.EIO
	}
	if err == nil && create != nil {
		c.Inos.Start = create.Ino + 1
	}
	return effect, err
}

// runHalf must leave no trace in the global partition, as only one region runs it.
func (m *Machine) runHalf(half namespace.Half, now int64) {
	if half.Partition != m.Local.id {
		return
	}
	m.Local.vector = m.Local.vector.Merge(m.Global.vector)
	if effect, err := namespace.ExecuteHalf(unguarded{m.Local}, half, now); err == nil {
		m.Local.commit(effect, false)
	}
}

func replyTo(err error) *metawire.Reply {
	if elsewhere, ok := errors.AsType[*namespace.ElsewhereError](err); ok {
		ref := &metawire.Ref{Partition: int16(elsewhere.Partition), Ino: elsewhere.Ino}
		return &metawire.Reply{Verdict: metawire.Verdict_ELSEWHERE, Ref: ref}
	}
	if changed, ok := errors.AsType[*namespace.StepError](err); ok {
		return &metawire.Reply{Verdict: metawire.Verdict_CHANGED, Errno: int32(changed.Errno)}
	}
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		return &metawire.Reply{Verdict: metawire.Verdict_FAILED, Errno: int32(errno)}
	}
	switch {
	case err == nil:
		return &metawire.Reply{}
	case errors.Is(err, errHeldBySender):
		return &metawire.Reply{Verdict: metawire.Verdict_HELD_BY_SENDER}
	case errors.Is(err, namespace.ErrCoordinate):
		return &metawire.Reply{Verdict: metawire.Verdict_COORDINATE}
	}
	return &metawire.Reply{Verdict: metawire.Verdict_BUSY}
}
