package backup

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"syscall"

	"globalfs/datastore"
	"globalfs/datastore/block"
	"globalfs/internal/rpc"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/metarpc"
	"globalfs/partition"
)

var errFenced = errors.New("another restore of this backup has taken over")

// batch is commands that commit together, and the blocks that they refer to. The batches of a session
// store their blocks side by side, are sent in order, and are done in order.
type batch struct {
	session *session
	*cargo  // dropped when it is done, as every block remembers its batch
	mayFail bool
	replies []*metawire.Reply // only if it may fail

	first, stamp int64
	sent, done   chan struct{}
}

type cargo struct {
	commands []*metawire.Command
	weight   int
	blocks   []block.Block
	borrowed map[*storedBlock]bool // those that came with earlier batches
	after    map[*batch]bool       // what must be done first
	previous *batch
}

// storedBlock is a block of the backup. Its bytes come once, so a later use takes them from the cluster.
type storedBlock struct {
	name   block.Name
	length int
	batch  *batch // nil while only dropped files have used it
	offset int64  // in the backup
}

func newBatch(s *session) *batch {
	return &batch{
		session: s, cargo: &cargo{borrowed: map[*storedBlock]bool{}, after: map[*batch]bool{}},
		sent: make(chan struct{}), done: make(chan struct{}),
	}
}

func (b *batch) seal() {
	if b.session.open == b {
		b.session.seal()
	}
}

func (b *batch) run() error {
	s := b.session
	for earlier := range b.after {
		if err := await(s.ctx, earlier.done); err != nil {
			return err
		}
	}
	if err := b.store(); err != nil {
		return err
	}
	reply, err := b.commit()
	if err == nil {
		err = b.awaitPrevious()
	}
	if err == nil {
		err = b.take(reply.Replies)
	}
	if err != nil {
		return err
	}
	s.mu.Lock()
	s.flying, b.cargo = s.flying[1:], nil
	s.mu.Unlock()
	close(b.done)
	return nil
}

func (b *batch) awaitPrevious() error {
	if b.previous == nil {
		return nil
	}
	return await(b.session.ctx, b.previous.done)
}

// store gives all the batch's blocks a fresh stamp.
func (b *batch) store() error {
	s := b.session
	s.mu.Lock()
	b.stamp = s.epoch
	s.mu.Unlock()
	blocks, wanted := b.blocks, map[partition.ID][]block.Name{}
	for stored := range b.borrowed {
		if lender := stored.batch; lender.session != s || lender.stamp < b.stamp {
			wanted[lender.session.id] = append(wanted[lender.session.id], stored.name)
		}
	}
	for id, names := range wanted {
		fetched, err := s.get(s.ctx, id, names)
		if err != nil {
			return err
		}
		blocks = append(fetched, blocks...)
	}
	return persist(s.ctx, func() error { return s.blocks.Put(s.ctx, s.id, datastore.Epoch(b.stamp), blocks) })
}

func (b *batch) commit() (*metawire.SubmitReply, error) {
	s := b.session
	if b.previous != nil {
		if err := await(s.ctx, b.previous.sent); err != nil {
			return nil, err
		}
	}
	// What follows a batch that is being sent again would be early too, and so on for good.
	if s.countRetrying(0) > 0 {
		if err := b.awaitPrevious(); err != nil {
			return nil, err
		}
	}
	reply, err := b.submit(sync.OnceFunc(func() { close(b.sent) }))
	if err != nil || reply.Fate == metawire.Fate_APPLIED {
		return reply, err
	}
	s.countRetrying(1)
	defer s.countRetrying(-1)
	for err == nil && reply.Fate != metawire.Fate_APPLIED {
		switch reply.Fate {
		case metawire.Fate_STALE:
			err = b.store()
		case metawire.Fate_EARLY:
			err = b.awaitPrevious()
		default:
			err = errFenced
		}
		if err == nil {
			reply, err = b.submit(func() {})
		}
	}
	return reply, err
}

func (s *session) countRetrying(delta int) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.retrying += delta
	return s.retrying
}

func (b *batch) submit(sent func()) (reply *metawire.SubmitReply, err error) {
	s := b.session
	s.mu.Lock()
	request := &metawire.SubmitRequest{Partition: int16(s.id), AwaitVisibility: b.mayFail, Batch: &metawire.Batch{
		Client: metawire.ClientID(s.client), Registration: s.registration, FirstSequence: b.first, AnsweredBefore: s.flying[0].first,
		Commands: b.commands, Vector: s.vector, Stamp: b.stamp,
	}}
	s.mu.Unlock()
	err = s.withReplica(s.ctx, s.id, func(ctx context.Context, peer *rpc.Peer) error {
		pending, err := metarpc.Submit.Start(ctx, peer, request)
		if err != nil {
			return err
		}
		sent()
		if reply, err = pending.Wait(ctx); err == nil && reply.Fate == metawire.Fate_NO_LEADER {
			return errors.New("it has no leader")
		}
		return err
	})
	if err == nil {
		s.mu.Lock()
		s.epoch, s.vector = max(s.epoch, reply.Progress.Epoch), s.vector.Merge(reply.Progress.Vector)
		s.mu.Unlock()
	}
	return reply, err
}

func (b *batch) take(replies []*metawire.Reply) error {
	if len(replies) != len(b.commands) {
		return errors.New("a partition has forgotten its replies")
	}
	if b.mayFail {
		b.replies = replies
		return nil
	}
	for i, reply := range replies {
		if err := failureOf(b.commands[i].Op, reply); err != nil {
			return err
		}
	}
	return nil
}

func failureOf(op *metawire.Op, reply *metawire.Reply) error {
	var cause error = syscall.Errno(reply.Errno)
	switch reply.Verdict {
	case metawire.Verdict_DONE:
		return nil
	case metawire.Verdict_FAILED:
	default:
		cause = errors.New("another client is using or moving it")
	}
	switch {
	case op.Create != nil:
		return fmt.Errorf("cannot create %q: %w", op.Create.Name, cause)
	case op.Link != nil:
		return fmt.Errorf("cannot link %q: %w", op.Link.Name, cause)
	case op.Rename != nil:
		return fmt.Errorf("cannot put %q in its place: %w", op.Rename.ToName, cause)
	case op.Remove != nil:
		return fmt.Errorf("cannot remove %q: %w", op.Remove.Name, cause)
	}
	return fmt.Errorf("cannot change a file: %w", cause)
}
