package clientcore

import (
	"context"
	"errors"
	"slices"
	"syscall"
	"time"

	"globalfs/datastore/block"
	"globalfs/internal/base/pace"
	"globalfs/internal/cluster/format"
	"globalfs/internal/rpc"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/metarpc"
	"globalfs/metareplica/namespace"
)

const slowBatch = 2 * time.Second

// batch is commands that commit together, as one log entry.
//
// Batches store their blocks side by side, are sent in order without waiting for each other's replies,
// and complete in order. One that fails waits until it is the oldest, and is then sent until it succeeds;
// the partition runs each command once however often it arrives.
type batch struct {
	part     *part
	commands []*command
	ctx      context.Context // ends when the queue is dropped
	cancel   context.CancelFunc

	sealedAt, storedAt time.Time
	weight, backlog    int64

	blocks        map[demand][]block.Block
	stamp         *stamp
	firstSequence int64
	sent          bool
	retrying      bool
	mayBeProposed bool
}

// try is one sending of a batch.
type try struct {
	peer    *rpc.Peer
	ctx     context.Context
	cancel  context.CancelFunc
	pending rpc.Pending[metawire.SubmitReply]
	err     error
	inDoubt bool // before this try
}

func (b *batch) lastTicket() int64 { return b.commands[len(b.commands)-1].ticket }

func (b *batch) run() {
	defer b.cancel()
	p, c := b.part, b.part.client
	err := b.makeBlocks()

	c.mu.Lock()
	defer c.mu.Unlock()
	defer func() { p.stamps.giveBack(b.stamp) }()
	if err == nil {
		err = b.storeBlocks()
	}
	if b.storedAt = time.Now(); err != nil && !b.giveUpWrites(err) || !b.awaitTurn() {
		return
	}
	p.watchSpace(b.weight)
	b.firstSequence = p.queue.nextSequence
	p.queue.nextSequence += int64(len(b.commands))
	for failures := 0; b.ctx.Err() == nil; failures++ {
		t := b.start()
		b.sent = true
		if len(p.queue.flying) > 1 {
			p.progressed.Send()
		}
		reply, err := b.finish(t)
		b.retrying = err != nil || reply.Fate != metawire.Fate_APPLIED
		if !b.awaitOldest() {
			return
		}
		switch {
		case !b.retrying:
			b.complete(reply)
			return
		case isFinal(err):
			// Its sequence numbers can never be used, and nothing after it can apply.
			p.startOver(errors.Join(syscall.EIO, err), "the partition refused them: "+err.Error())
			return
		case err == nil && reply.Fate == metawire.Fate_FENCED:
			c.takeIn(p, reply.Progress) // an earlier try may have committed
			p.fenced()
			return
		case err == nil && reply.Fate == metawire.Fate_STALE:
			p.stamps.noteEpoch(reply.Progress.Epoch)
			if err := b.storeBlocks(); err != nil && !b.giveUpWrites(err) {
				return
			}
		default:
			b.noteFailure(t, reply, failures)
		}
	}
}

// giveUpWrites deals with blocks that can't be stored. It reports whether the batch goes on.
func (b *batch) giveUpWrites(cause error) bool {
	p := b.part
	p.space.tight = p.space.tight || errors.Is(cause, syscall.ENOSPC)
	if !b.awaitOldest() {
		return false
	}
	if slices.ContainsFunc(b.commands, func(c *command) bool { return c.run != nil && c.isWrittenBack() }) {
		p.startOver(cause, "their blocks could not be stored: "+cause.Error())
		return false
	}
	for _, c := range b.commands {
		if c.run != nil {
			c.err = cause
		}
	}
	return true
}

// hold waits, and reports false if the queue is dropped meanwhile.
func (b *batch) hold(p *part, until func() bool) bool {
	return b.part.client.wait(b.ctx, &p.progressed, 0, until) == nil && b.ctx.Err() == nil
}

func (b *batch) awaitOldest() bool {
	q := &b.part.queue
	return b.hold(b.part, func() bool { return len(q.flying) > 0 && q.flying[0] == b })
}

func (b *batch) awaitTurn() bool {
	p, home := b.part, b.part.client.home
	// What the own region has not committed could be overtaken by what goes to another ring.
	if earlier := home.holdings.lastWrittenBack; p != home {
		if home.queue.hurry(earlier); !b.hold(home, func() bool { return home.queue.committed >= earlier }) {
			return false
		}
	}
	return b.hold(p, func() bool {
		ahead := p.queue.flying[:max(0, slices.Index(p.queue.flying, b))]
		return !slices.ContainsFunc(ahead, func(other *batch) bool { return !other.sent || other.retrying })
	})
}

var nothing = &metawire.Command{Op: &metawire.Op{Release: &metawire.Release{}}, Caller: &namespace.Caller{}}

// start sends the batch. It lets go of the client's mutex meanwhile.
func (b *batch) start() try {
	p, c := b.part, b.part.client
	wire := &metawire.Batch{
		Client: c.id, Registration: p.registration, FirstSequence: b.firstSequence, AnsweredBefore: p.queue.answeredBefore, Vector: c.vector,
		Commands: make([]*metawire.Command, len(b.commands)), Format: format.Newest.Field(),
	}
	if b.stamp != nil {
		wire.Stamp = b.stamp.epoch
	}
	for i, command := range b.commands {
		if command.abandoned && !b.mayBeProposed && command.err == nil {
			command.err = context.Canceled // its caller was told that it failed, and that can still be made true
		}
		if wire.Commands[i] = command.Command; command.err != nil {
			wire.Commands[i] = nothing
		}
	}
	t := try{peer: p.replicas.forWriting(), inDoubt: b.mayBeProposed}
	b.mayBeProposed = true
	c.mu.Unlock()
	defer c.mu.Lock()
	c.counters.batches.Add(1)
	t.ctx, t.cancel = p.replicas.attempt(b.ctx, t.peer, metarpc.CommitWait+metarpc.VisibilityWait)
	request := &metawire.SubmitRequest{Partition: int16(p.id), Batch: wire, AwaitVisibility: !c.options.Causal}
	t.pending, t.err = metarpc.Submit.Start(t.ctx, t.peer, request)
	return t
}

// finish waits for the reply. It lets go of the client's mutex meanwhile.
func (b *batch) finish(t try) (reply *metawire.SubmitReply, err error) {
	defer t.cancel()
	c := b.part.client
	if err = t.err; err == nil {
		c.mu.Unlock()
		if reply, err = t.pending.Wait(t.ctx); err == nil && (reply.Fate == metawire.Fate_APPLIED || reply.Fate == metawire.Fate_FENCED) {
			err = c.reachOwnRegion(b.ctx, b.part, reply.Progress)
		}
		c.mu.Lock()
	}
	if t.err != nil || err == nil && reply.Fate == metawire.Fate_NO_LEADER {
		b.mayBeProposed = t.inDoubt
	}
	return reply, err
}

func (b *batch) noteFailure(t try, reply *metawire.SubmitReply, earlier int) {
	p := b.part
	if reply == nil || reply.Fate != metawire.Fate_EARLY {
		p.replicas.avoidWriting(t.peer)
		var age time.Duration
		if reply != nil {
			age = time.Duration(reply.Leaderless)
		}
		p.noteFailure(age)
	}
	if earlier > 0 {
		p.client.mu.Unlock()
		pace.Sleep(b.ctx, retryDelay)
		p.client.mu.Lock()
	}
}

func (b *batch) complete(reply *metawire.SubmitReply) {
	p, c, q := b.part, b.part.client, &b.part.queue
	q.flying = slices.Delete(q.flying, 0, 1)
	q.committed, q.answeredBefore = b.lastTicket(), b.firstSequence+int64(len(b.commands))
	q.weight -= b.weight
	q.outage = outage{}
	q.adapt(b)
	if time.Since(b.sealedAt) > slowBatch {
		c.options.Log.Info("a batch was slow", "partition", p.name(), "commands", len(b.commands), "bytes", b.weight,
			"storing", b.storedAt.Sub(b.sealedAt), "committing", time.Since(b.storedAt))
	}
	c.counters.commands.Add(uint64(len(b.commands)))
	if len(reply.Replies) > 0 {
		c.takeIn(p, reply.Progress)
	} else {
		// The reply shows nothing of the state, so the caches need not catch up with it.
		c.vector = c.vector.Merge(reply.Progress.Vector)
	}
	for _, answer := range reply.Replies {
		if i := answer.Sequence - b.firstSequence; i >= 0 && i < int64(len(b.commands)) && b.commands[i].err == nil {
			p.noteReply(b.commands[i], answer)
		}
	}
	for _, command := range b.commands {
		p.settle(command)
	}
	p.progressed.Send()
	if len(q.waiting) > 0 {
		q.wake()
	}
}

func (p *part) noteReply(command *command, reply *metawire.Reply) {
	command.reply = reply
	if reply.Inos != nil {
		p.inos, p.reserving = *reply.Inos, false
	}
	if reply.Grant != 0 {
		p.noteGrant(reply.Grant)
	}
	if command.abandoned && reply.Verdict == metawire.Verdict_DONE {
		p.client.spawn(p.client.options.Observer.Reset) // it believes that the update failed
	}
}

// settle frees what a committed command held.
func (p *part) settle(command *command) {
	if !command.isWrittenBack() && !command.isFinished() {
		command.err = errors.Join(syscall.EIO, errors.New("the partition has forgotten the reply"))
	}
	if command.Holding == metawire.Holding_SOME {
		p.holdings.exclusive--
	}
	if release := command.Op.Release; release != nil {
		p.noteReleased(release.Grants)
	}
	if command.run != nil && command.isWrittenBack() {
		p.settleRun(command)
	}
}
