package clientcore

import (
	"context"
	"errors"
	"syscall"
	"time"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
)

const (
	// What a command counts for beside its bytes: its memory, and the time it takes to commit.
	commandWeight = 1 << 10
	// The queue holds about as much as commits in this time, so that a recall is quick.
	dirtyTime      = time.Second
	minDirtyBytes  = 1 << 20
	initDirtyBytes = 8 << 20
)

// command is an update on its way to a partition.
type command struct {
	*metawire.Command
	ticket   int64 // its place among all commands ever queued; sequence numbers come only at sending
	queuedAt time.Time
	weight   int64
	run      *run    // the bytes of a write
	storage  storage // for those

	// For a command that is not written back:
	reply     *metawire.Reply
	err       error
	abandoned bool // its caller has stopped waiting
}

func (c *command) isWrittenBack() bool { return c.Holding == metawire.Holding_ALL }

func (c *command) isFinished() bool { return c.reply != nil || c.err != nil }

// queue holds a partition's commands from their call until their commit, in order.
type queue struct {
	waiting []*command
	flying  []*batch
	runs    map[uint64]*run // by id, until they commit
	lastRun uint64

	lastTicket int64
	urgent     int64 // somebody waits for this ticket
	committed  int64
	losses     int // how often the queue has been dropped

	waitingWeight, weight int64
	limit, maxLimit       int64
	pressed               bool // a writer has had to wait for room
	stalled               int  // the writers who are waiting for it
	durability
	offers offers

	nextSequence, answeredBefore int64
	outage                       outage
	refusals                     int // tries that failed while the partition was known to be unreachable
	leaving                      bool
	wakeup                       chan struct{}
}

func (q *queue) init(maxBytes int64) {
	q.runs, q.wakeup = map[uint64]*run{}, make(chan struct{}, 1)
	q.maxLimit = maxBytes
	q.limit = min(initDirtyBytes, maxBytes)
}

func (q *queue) wake() {
	select {
	case q.wakeup <- struct{}{}:
	default:
	}
}

func (q *queue) hurry(ticket int64) {
	if ticket > q.urgent {
		q.urgent = ticket
		q.wake()
	}
}

// weigh changes the weight of a waiting command.
func (q *queue) weigh(c *command, bytes int) {
	c.weight += int64(bytes)
	q.weight += int64(bytes)
	if q.waitingWeight += int64(bytes); q.waitingWeight >= fullBatchWeight {
		q.wake()
	}
}

// adapt sets the limit from how long it took to commit a batch and all that was ahead of it.
func (q *queue) adapt(b *batch) {
	switch took := time.Since(b.sealedAt); {
	case took > dirtyTime:
		q.limit = max(minDirtyBytes, min(q.limit, int64(float64(b.backlog)*float64(dirtyTime)/float64(took))))
	case q.pressed && took < dirtyTime/2:
		q.limit, q.pressed = min(q.maxLimit, q.limit+max(b.weight, q.limit/4)), false
	}
}

// drop fails every command, and returns how many had been written back.
func (q *queue) drop(cause error) (lost int) {
	commands := q.waiting
	for _, b := range q.flying {
		b.cancel()
		commands = append(commands, b.commands...)
	}
	for _, c := range commands {
		if c.err = cause; c.isWrittenBack() {
			lost++
		}
	}
	if lost > 0 {
		q.losses++
	}
	q.waiting, q.flying, q.waitingWeight, q.weight = nil, nil, 0, 0
	clear(q.runs)
	return lost
}

func (p *part) enqueue(wire *metawire.Command, data *run) *command {
	q := &p.queue
	q.lastTicket++
	c := &command{Command: wire, ticket: q.lastTicket, queuedAt: time.Now(), run: data}
	// The sender sets its timer by the first command, unless that is a write which may grow.
	if q.waiting = append(q.waiting, c); len(q.waiting) <= 2 {
		q.wake()
	}
	weight := commandWeight
	if data != nil {
		weight += len(data.bytes)
	} else if xattr := wire.Op.SetXattr; xattr != nil {
		weight += len(xattr.GetValue())
	} else if create := wire.Op.Create; create != nil {
		weight += len(create.Target)
	} else if wire.Op.Deliver != nil {
		weight += fullBatchWeight // so that no batch has two
	} else if t := wire.Op.Transact; t != nil {
		for _, step := range t.Steps {
			weight += namespace.StepWeight(step.Act)
		}
	}
	ids := len(wire.Caller.Groups)
	if users := p.client.users; users != nil { // the replica adds them to every command
		ids += len(users.Uids) + len(users.Gids)
	}
	q.weigh(c, weight+5*ids)
	if !c.isWrittenBack() {
		q.hurry(c.ticket)
	}
	return c
}

// await waits for something that the queue brings about. It gives up with ETIMEDOUT when the queue
// makes no progress, and with EHOSTUNREACH when fresh tries confirm that the partition is unreachable.
func (p *part) await(ctx context.Context, holds func() bool) error {
	q := &p.queue
	if holds() {
		return nil
	}
	defer noteWait(ctx, forCommit, p.name(), time.Now())
	for giveUpAt := q.refusals + 2; !holds(); {
		committed := q.committed
		err := p.client.wait(ctx, &p.progressed, patience, func() bool { return holds() || q.committed != committed || q.refusals >= giveUpAt })
		if err != nil {
			return err
		}
		if q.refusals >= giveUpAt && !holds() {
			return syscall.EHOSTUNREACH
		}
	}
	return nil
}

func (p *part) noteFailure(age time.Duration) {
	if p.queue.outage.extend(age) {
		p.queue.refusals++
	}
	p.progressed.Send()
}

func (p *part) drainTo(ctx context.Context, ticket int64) error {
	p.queue.hurry(ticket)
	return p.await(ctx, func() bool { return p.queue.committed >= ticket })
}

// drain waits until all that has been written back is committed. It fails if some was lost meanwhile.
func (p *part) drain(ctx context.Context) error {
	losses := p.queue.losses
	if err := p.drainTo(ctx, p.holdings.lastWrittenBack); err != nil {
		return err
	}
	if p.queue.losses != losses {
		return syscall.EIO
	}
	return p.secure(ctx)
}

// awaitRoom is the back-pressure on writers.
func (p *part) awaitRoom(ctx context.Context) error {
	q := &p.queue
	q.pressed = true
	if len(q.flying) == 0 || q.waitingWeight >= q.limit/2 {
		q.hurry(q.ticketBeforeStream())
	}
	q.stalled++
	defer func() {
		if q.stalled--; q.stream() != nil {
			q.stream().run.grownAt = time.Now() // the pause was not its writer's choice
		}
	}()
	committed := q.committed
	return p.await(ctx, func() bool { return q.weight < q.limit || q.committed != committed })
}

// submit queues a command that is not written back, and waits for its reply.
func (p *part) submit(ctx context.Context, wire *metawire.Command, data *run) (*metawire.Reply, error) {
	return p.awaitReply(ctx, p.enqueue(wire, data))
}

func (p *part) awaitReply(ctx context.Context, c *command) (*metawire.Reply, error) {
	if err := p.await(ctx, c.isFinished); err != nil {
		c.abandoned = true
		if errors.Is(err, syscall.EHOSTUNREACH) && p.queue.mayHaveProposed(c) {
			err = syscall.ETIMEDOUT
		}
		return nil, err
	}
	if c.err != nil {
		return nil, c.err
	}
	// The update is made. Failing it now would tell the caller otherwise.
	_ = p.client.catchUp(context.WithoutCancel(ctx))
	return c.reply, nil
}

func (q *queue) mayHaveProposed(c *command) bool {
	for _, b := range q.flying {
		if c.ticket <= b.lastTicket() {
			return b.mayBeProposed
		}
	}
	return false
}
