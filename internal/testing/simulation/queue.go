package simulation

import (
	"slices"
	"time"

	"globalfs/datastore/block"
	"globalfs/internal/testing/simulation/history"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica"
	"globalfs/metareplica/metarpc"
)

const (
	linger    = 100 * time.Millisecond
	maxFlying = 3
)

// queue holds a client's commands for one partition until they commit.
type queue struct {
	waiting []*command
	flying  []*batch

	// Tickets, which number the commands as they are queued.
	last, lastWrittenBack, urgent, committed int
	nextSequence, answeredBefore             int64
}

type command struct {
	*metawire.Command
	ticket      int
	reply       *metawire.Reply
	acknowledge func()
	// byReference marks a write whose block is stamped anew and not put. If that is gone, nothing is sent in its place.
	byReference bool
}

type batch struct {
	*part
	commands                []*command
	stamp                   int64
	sent, retrying, dropped bool
}

func (p *part) enqueue(wire *metawire.Command, acknowledge func()) *command {
	p.last++
	c := &command{Command: wire, ticket: p.last, acknowledge: acknowledge}
	if p.waiting = append(p.waiting, c); wire.Holding == metawire.Holding_ALL {
		p.lastWrittenBack = p.last
	} else {
		p.urgent = p.last
	}
	return c
}

func (p *part) drainTo(ticket int) {
	p.urgent = max(p.urgent, ticket)
	p.until(func() bool { return p.committed >= ticket })
}

func (p *part) drain() { p.drainTo(p.last) }

func (p *part) oldestStamp() int64 {
	if len(p.flying) == 0 {
		return 0
	}
	return p.flying[0].stamp
}

func (p *part) sendAll() {
	for !p.leaving || p.registration != 0 {
		if p.registration == 0 {
			p.register()
		}
		p.until(func() bool { return p.registration == 0 || len(p.waiting) > 0 && len(p.flying) < maxFlying })
		p.Wait(p.Now()+linger, func() bool { return len(p.waiting) == 0 || p.urgent >= p.waiting[0].ticket })
		if len(p.waiting) > 0 {
			count := 1 + p.random.IntN(len(p.waiting))
			b := &batch{part: p, commands: p.waiting[:count]}
			p.waiting, p.flying = p.waiting[count:], append(p.flying, b)
			p.process.Go(b.commit)
		}
	}
}

// commit sends the batch behind those before it, without waiting for their replies, and again until it succeeds.
func (b *batch) commit() {
	b.storeBlocks()
	if b.part != b.home {
		b.home.drainTo(b.home.lastWrittenBack)
	}
	if b.until(b.hasTurn); b.dropped {
		return
	}
	first := b.nextSequence
	b.nextSequence += int64(len(b.commands))
	for b.sent = true; !b.dropped; {
		reply, err := try(b.part, (*metareplica.Replica).Submit, b.request(first), metarpc.CommitWait+metarpc.VisibilityWait)
		if b.retrying = err != nil || reply.Fate != metawire.Fate_APPLIED; !b.retrying {
			b.reachOwnRegion(reply.Progress)
		}
		b.until(func() bool { return b.dropped || b.flying[0] == b })
		switch {
		case b.dropped:
		case !b.retrying:
			b.complete(first, reply)
			return
		case err != nil:
			b.Sleep(retryDelay)
		case reply.Fate == metawire.Fate_FENCED:
			b.startOver()
		case reply.Fate == metawire.Fate_STALE:
			b.reach(stampRefused)
			b.epoch = max(b.epoch, reply.Progress.Epoch)
			b.storeBlocks()
		case reply.Fate == metawire.Fate_EARLY:
			b.reach(early)
		default:
			b.moveOn()
			b.Sleep(2 * retryDelay)
		}
	}
}

func (b *batch) hasTurn() bool {
	return b.dropped || !slices.ContainsFunc(b.flying[:slices.Index(b.flying, b)], func(ahead *batch) bool { return !ahead.sent || ahead.retrying })
}

func (b *batch) storeBlocks() {
	var names []block.Name
	stamp := b.epoch
	for _, c := range b.commands {
		write := c.Op.WriteExtents
		if write == nil {
			continue
		}
		if b.stamp = stamp; !c.byReference {
			names = append(names, block.Name(write.Extents[0].Block))
		} else if !b.restamp(b.endpoint, b.partition, stamp, block.Name(write.Extents[0].Block)) {
			c.Command, c.acknowledge = b.newCommand(&metawire.Op{Release: &metawire.Release{}}), nil
		}
	}
	b.put(b.endpoint, b.partition, b.stamp, names)
	if len(names) > 0 && b.plan.faults > 0 && !b.timed && b.oneIn(10) {
		b.Sleep(b.between(0, time.Second)) // as for a large put
	}
}

func (b *batch) request(first int64) *metawire.SubmitRequest {
	wire := &metawire.Batch{
		Client: b.id, Registration: b.registration, FirstSequence: first, AnsweredBefore: b.answeredBefore, Vector: b.vector, Stamp: b.stamp,
		Format: b.knows.Field(),
	}
	for _, c := range b.commands {
		wire.Commands = append(wire.Commands, c.Command)
	}
	return &metawire.SubmitRequest{Partition: int16(b.partition), Batch: wire, AwaitVisibility: b.awaitsVisibility()}
}

func (b *batch) complete(first int64, reply *metawire.SubmitReply) {
	b.flying, b.committed, b.answeredBefore = b.flying[1:], b.commands[len(b.commands)-1].ticket, first+int64(len(b.commands))
	if len(reply.Replies) > 0 {
		b.takeIn(reply.Progress)
	} else {
		b.vector = b.vector.Merge(reply.Progress.Vector)
	}
	for _, answer := range reply.Replies {
		b.commands[answer.Sequence-first].reply = answer
		b.noteGrant(answer.Grant)
	}
	for _, c := range b.commands {
		if c.Holding != metawire.Holding_ALL && c.reply == nil {
			b.fail(history.ExactlyOnce, "partition %d has forgotten its reply to client %d", b.partition, b.id)
		} else if c.acknowledge != nil && (c.reply == nil || c.reply.Verdict == metawire.Verdict_DONE) {
			c.acknowledge()
		}
	}
}

// startOver gives up a registration that has been fenced, and all that is not known to be committed.
func (p *part) startOver() {
	p.note("client %d is fenced in partition %d", p.id, p.partition)
	switch {
	case p.leaving:
	case p.observer.lapsed[membership{p.partition, p.id}]:
		p.reach(fenced)
	default:
		p.fail(history.Prefix, "client %d was fenced in partition %d without having been silent", p.id, p.partition)
	}
	if p.lastWrittenBack > p.committed {
		p.reach(updateLost)
	}
	for _, b := range p.flying {
		b.dropped = true
	}
	p.givenUp, p.registration, p.holdings = p.registration, 0, holdings{}
	p.waiting, p.flying, p.committed = nil, nil, p.last
	p.emptyCache()
}
