package simulation

import (
	"cmp"
	"slices"
	"syscall"
	"time"

	"globalfs/internal/testing/simulation/history"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

const idleRelease = 3 * time.Second

// holdings are a client's grants in one partition.
type holdings struct {
	active, released, wanted []metawire.GrantID
	lastUpdate               time.Duration
}

func (p *part) noteGrant(id metawire.GrantID) {
	if id != 0 && !slices.Contains(p.released, id) && !slices.Contains(p.active, id) {
		p.active, p.lastUpdate = append(p.active, id), p.Now()
		p.noteRecalled(p.wanted)
	}
}

func (p *part) noteRecalled(ids []metawire.GrantID) {
	p.wanted = ids
	if p.reached[recalled] += p.release(ids); p.Now()-p.lastUpdate > idleRelease {
		p.release(p.active)
	}
}

// release stops using grants, gives them back behind all that is queued, and returns how many they were.
func (p *part) release(ids []metawire.GrantID) int {
	grants := slices.DeleteFunc(slices.Clone(ids), func(id metawire.GrantID) bool { return !slices.Contains(p.active, id) })
	if len(grants) > 0 {
		p.active = slices.DeleteFunc(p.active, func(id metawire.GrantID) bool { return slices.Contains(grants, id) })
		p.released = append(p.released, grants...)
		p.enqueue(p.newCommand(&metawire.Op{Release: &metawire.Release{Grants: grants}}), nil)
	}
	return len(grants)
}

func (c *client) awaitsVisibility() bool { return c.consistency != history.Causal }

func (p *part) newCommand(op *metawire.Op) *metawire.Command {
	if op.Create != nil {
		op = &metawire.Op{Create: new(*op.Create)}
		op.Create.Ino = p.inos.Start
		p.inos.Start++
	}
	return &metawire.Command{Op: op, Caller: &namespace.Caller{}, Time: int64(p.Now())}
}

// update is one call's change.
type update struct {
	op *metawire.Op
	// queued, if set, is told of each try, and returns what to do when that is known to have committed.
	queued func(*part, *metawire.Command) (acknowledge func())
	// pastedIn, if set, is the partition that has the block of a write already.
	pastedIn *part
}

func (u update) enqueue(p *part, wire *metawire.Command) *command {
	if u.queued == nil {
		return p.enqueue(wire, nil)
	}
	c := p.enqueue(wire, u.queued(p, wire))
	c.byReference = u.pastedIn == p
	return c
}

// perform tries an update until nothing is in its way. It returns nil if the client was fenced meanwhile.
func (p *part) perform(u update) *metawire.Reply {
	for holding, delay := metawire.Holding_NONE, 10*time.Millisecond; ; {
		p.awaitRegistration()
		if p.catchUp(); p.registration == 0 {
			continue
		}
		wire := p.newCommand(u.op)
		if p.lastUpdate = p.Now(); u.op.SetPolicy == nil {
			if effect := p.writeBack(u, wire); effect != nil {
				return &metawire.Reply{Inode: effect.Subject, Ref: &metawire.Ref{Partition: int16(p.partition)}}
			}
			wire.Holding, wire.WantGrant = holding, p.followed && !p.plan.rally
		}
		c := u.enqueue(p, wire)
		p.drainTo(c.ticket)
		switch p.catchUp(); {
		case c.reply == nil:
			return c.reply
		case c.reply.Verdict == metawire.Verdict_HELD_BY_SENDER:
			holding = metawire.Holding_SOME
		case syscall.Errno(c.reply.Errno) == syscall.ENOSPC:
			p.reach(noRoom)
			fallthrough
		case c.reply.Verdict == metawire.Verdict_BUSY:
			p.Sleep(delay)
			delay = min(3*delay, 2*time.Second)
		default:
			return c.reply
		}
	}
}

// performOnce is for a step of a move or a transfer. A fence counts as a failure.
func (p *part) performOnce(op *metawire.Op) *metawire.Reply {
	return p.performAs(op, metawire.Holding_NONE)
}

func (p *part) performAs(op *metawire.Op, holding metawire.Holding) *metawire.Reply {
	p.awaitRegistration()
	wire := p.newCommand(op)
	wire.Holding = holding
	c := p.enqueue(wire, nil)
	p.drainTo(c.ticket)
	p.catchUp()
	return cmp.Or(c.reply, &metawire.Reply{Verdict: metawire.Verdict_FAILED})
}

// writeBack returns nil unless the client holds all that the command touches.
func (p *part) writeBack(u update, wire *metawire.Command) *namespace.Effect {
	effect, err := namespace.Execute(heldStore{p}, p.partition, p.id, wire)
	if err != nil || u.pastedIn != nil {
		return nil
	}
	p.reach(writtenBack)
	wire.Holding = metawire.Holding_ALL
	p.overlay(effect, u.enqueue(p, wire).ticket)
	return effect
}

// performAt is perform for an update of one inode or the names in it, wherever that has moved.
func (c *client) performAt(at *ref, u update) *metawire.Reply {
	for {
		reply := c.parts[at.partition].perform(u)
		if reply == nil || reply.Verdict != metawire.Verdict_ELSEWHERE {
			return reply
		}
		at.partition = partition.ID(reply.Ref.Partition)
	}
}
