package clientcore

import (
	"context"
	"errors"
	"fmt"
	"syscall"
	"time"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

// A transaction that others are in the way of is sent again as it is for this long. Then it is read again, which
// also finds out whether a partition is unreachable.
const txBusyPatience = time.Second

// commit sends the steps. A trial only finds out whether they still hold.
func (tx *Tx) commit(trial bool) error {
	if len(tx.steps) == 0 {
		return nil
	}
	t := &metawire.Transaction{Steps: tx.steps, Trial: trial}
	if !trial {
		if err := tx.anchor(t); err != nil {
			return err
		}
	}
	s := &txSending{Tx: tx, t: t, regions: namespace.Regions(t), ring: tx.client.home}
	switch {
	case len(s.regions) > 1 || namespace.Updates(t, partition.Global):
		s.ring = tx.client.global
	case len(s.regions) == 1:
		s.ring = tx.client.parts[s.regions[0]]
	}
	for busy := (backoff{}); ; {
		decision, err := s.send()
		if err != nil {
			return err
		}
		switch errno := syscall.Errno(decision.Errno); {
		case decision.Verdict == metawire.Verdict_DONE:
			return nil
		case decision.Verdict == metawire.Verdict_FAILED && errno == syscall.E2BIG:
			return namespace.ErrTooLarge
		case decision.Verdict == metawire.Verdict_FAILED:
			return errno
		case decision.Verdict == metawire.Verdict_HELD_BY_SENDER:
			s.touchesHeld = true
		case decision.Verdict == metawire.Verdict_COORDINATE:
			s.ring = tx.client.global
		case errno != 0:
			return fmt.Errorf("%w: %w", errConflict, errno)
		case decision.Verdict == metawire.Verdict_CHANGED, busy.wait(tx.ctx) != nil, time.Since(busy.start) > txBusyPatience:
			return errConflict
		}
	}
}

// anchor makes the pasted blocks safe to refer to.
func (tx *Tx) anchor(t *metawire.Transaction) error {
	if err := tx.blocks.flush(tx.ctx); err != nil {
		return err
	}
	for id, pieces := range tx.pasted {
		stamp, err := tx.blocks.in(id).anchor(tx.ctx, id, pieces...)
		if err != nil {
			return err
		}
		t.Stamps = partition.Vector(t.Stamps).Advance(id, stamp)
	}
	return nil
}

// txSending is the sending of one try.
type txSending struct {
	*Tx
	t           *metawire.Transaction
	regions     []partition.ID
	ring        *part
	touchesHeld bool
}

func (s *txSending) send() (*metawire.Decision, error) {
	c := s.client
	if s.ring == c.global && len(s.regions) > 0 {
		if err := c.standBack(s.ctx, s.regions, partition.Global); err != nil {
			return nil, err
		}
	}
	reply, err := s.submit()
	if err != nil {
		return nil, err
	}
	if reply.Move == 0 {
		return &metawire.Decision{Verdict: reply.Verdict, Errno: reply.Errno}, nil
	}
	decision, err := c.awaitDecision(s.ctx, reply.Move)
	return decision, s.inDoubt(err)
}

func (s *txSending) inDoubt(err error) error {
	updates := namespace.Updates(s.t, partition.Global)
	for _, id := range s.regions {
		updates = updates || namespace.Updates(s.t, id)
	}
	if err == nil || !updates {
		return err
	}
	return fmt.Errorf("%w: %w", ErrInDoubt, err)
}

func (s *txSending) submit() (*metawire.Reply, error) {
	c, p := s.client, s.ring
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := s.awaitReady(); err != nil {
		return nil, err
	}
	t := *s.t
	t.Steps = renumbered(t.Steps, p.inos.Start)
	p.inos.Start += s.made
	wire := &metawire.Command{Op: &metawire.Op{Transact: &t}, Caller: s.caller, Time: s.time}
	if !s.showedTime {
		wire.Time = time.Now().UnixNano()
	}
	if s.touchesHeld {
		wire.Holding = metawire.Holding_SOME
		p.holdings.exclusive++
	}
	command := p.enqueue(wire, nil)
	err := p.await(s.ctx, command.isFinished)
	if command.abandoned = err != nil; err != nil && !p.queue.mayHaveProposed(command) {
		return nil, err // and now it never will be
	}
	if err = errors.Join(err, command.err); err != nil {
		return nil, s.inDoubt(err)
	}
	_ = c.catchUp(context.WithoutCancel(s.ctx)) // it has been decided, whatever the stream does
	return command.reply, nil
}

// awaitReady returns when the command may be queued at once.
func (s *txSending) awaitReady() (err error) {
	c, p := s.client, s.ring
	// A region's ring must find in the global partition what this client has written back there.
	if view := s.views[partition.Global]; p != c.global && view != nil && view.isHeld() {
		err = c.global.drainTo(s.ctx, c.global.holdings.lastWrittenBack)
	}
	if view := s.views[p.id]; view != nil && view.isHeld() {
		s.touchesHeld = true
	}
	for err == nil {
		switch {
		case p.registration == 0:
			err = p.awaitRegistration(s.ctx)
		case p.inos.Limit-p.inos.Start < s.made:
			p.inos.Start = p.inos.Limit // no other command may use these behind the request for more
			err = p.reserve(s.ctx)
		case p.queue.weight >= p.queue.limit:
			err = p.awaitRoom(s.ctx)
		case s.touchesHeld && p.holdings.blocked > 0:
			err = p.await(s.ctx, func() bool { return p.holdings.blocked == 0 })
		default:
			return s.ctx.Err()
		}
	}
	return err
}

// renumbered returns the steps with their new inodes numbered from first. A partition takes a client's numbers
// only in rising order, so they can't be chosen before the command is queued.
func renumbered(steps []*metawire.Step, first namespace.Ino) []*metawire.Step {
	settle := func(inos ...*namespace.Ino) {
		for _, ino := range inos {
			if *ino >= firstProvisionalIno {
				*ino += first - firstProvisionalIno
			}
		}
	}
	result := make([]*metawire.Step, len(steps))
	for i, step := range steps {
		a := *step.Act
		switch {
		case own(&a.Create):
			settle(&a.Create.Dir, &a.Create.Ino)
		case own(&a.Remove):
			settle(&a.Remove.Dir)
		case own(&a.Rename):
			settle(&a.Rename.FromDir, &a.Rename.ToDir)
		case own(&a.Link):
			settle(&a.Link.Dir, &a.Link.Ino)
		case own(&a.SetAttr):
			settle(&a.SetAttr.Ino)
		case own(&a.SetStubOwner):
			settle(&a.SetStubOwner.Ino)
		case own(&a.Allocate):
			settle(&a.Allocate.Ino)
		case own(&a.SetXattr):
			settle(&a.SetXattr.Ino)
		case own(&a.Paste):
			settle(&a.Paste.Ino)
		case own(&a.Copy) && own(&a.Copy.Source):
			settle(&a.Copy.Ino, &a.Copy.Source.Ino)
		case own(&a.Leave):
			settle(&a.Leave.Dir, &a.Leave.Ino)
		case own(&a.Arrive) && own(&a.Arrive.File) && own(&a.Arrive.File.Inode):
			settle(&a.Arrive.Dir, &a.Arrive.File.Inode.Ino)
		case own(&a.Check):
			if settle(&a.Check.Ino); a.Check.Aspect == metawire.Aspect_ENTRY {
				settle((*namespace.Ino)(&a.Check.Value))
			}
		}
		result[i] = &metawire.Step{Partition: step.Partition, Act: &a, Errno: step.Errno}
	}
	return result
}

// own replaces what a field points to with a copy, and reports false if that is nothing.
func own[T any](field **T) bool {
	if *field != nil {
		*field = new(**field)
	}
	return *field != nil
}
