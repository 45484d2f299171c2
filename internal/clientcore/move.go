package clientcore

import (
	"context"
	"errors"
	"syscall"
	"time"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/metarpc"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

// simplyOrCoordinated runs an update, and a planned move if the update turns out to need one.
func (c *Client) simplyOrCoordinated(ctx context.Context, caller *namespace.Caller, simply func() error, plan func() (*metawire.Move, error)) error {
	var busy backoff
	copies := &copies{client: c}
	defer copies.forget()
	for {
		if err := simply(); !errors.Is(err, namespace.ErrCoordinate) {
			return err
		}
		move, err := plan()
		if err == nil && move != nil {
			err = c.move(ctx, caller, move, copies)
		}
		if !errors.Is(err, namespace.ErrChanged) {
			return err
		}
		if err := busy.wait(ctx); err != nil {
			return err
		}
	}
}

// move runs the commit protocol once. It returns namespace.ErrChanged if it should be planned again.
func (c *Client) move(ctx context.Context, caller *namespace.Caller, move *metawire.Move, copies *copies) error {
	if err := c.standBack(ctx, namespace.Participants(move), partition.ID(move.To)); err != nil {
		return err
	}
	if move.Source != nil && !move.IsSetTransfer() {
		if err := copies.make(ctx, move); err != nil {
			return err
		}
	}
	c.mu.Lock()
	reply, err := c.global.submit(ctx, &metawire.Command{Op: &metawire.Op{Prepare: move}, Caller: caller, Time: time.Now().UnixNano()}, nil)
	c.mu.Unlock()
	if err != nil {
		return err
	}
	decision := &metawire.Decision{Verdict: reply.Verdict, Errno: reply.Errno}
	if reply.Move != 0 {
		if decision, err = c.awaitDecision(ctx, reply.Move); err != nil {
			return err
		}
	}
	switch decision.Verdict {
	case metawire.Verdict_DONE:
		return nil
	case metawire.Verdict_FAILED:
		return syscall.Errno(decision.Errno)
	}
	return namespace.ErrChanged
}

// standBack gives up the grants that would make a partition vote "retry". It also registers where
// the tree goes, so that this client's locks can go with it.
func (c *Client) standBack(ctx context.Context, participants []partition.ID, to partition.ID) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, id := range append(participants, partition.Global) {
		p, err := c.part(id)
		if err != nil {
			return err
		}
		if p.releaseAll(); len(p.holdings.releasing) > 0 {
			err = p.drainTo(ctx, p.queue.lastTicket)
		}
		if err == nil && (id == partition.Global || id == to) {
			err = p.awaitRegistration(ctx)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (c *Client) awaitDecision(ctx context.Context, id metawire.MoveID) (*metawire.Decision, error) {
	defer noteWait(ctx, forVotes, "", time.Now())
	c.mu.Lock()
	request := &metawire.MoveRequest{Client: c.id, Move: id, Vector: c.vector, AwaitVisibility: !c.options.Causal}
	c.mu.Unlock()
	for start := time.Now(); ; {
		reply, err := ask(ctx, c.global.replicas, metarpc.AwaitMove, request, metarpc.CommitWait+metarpc.VisibilityWait)
		if err == nil && reply.Decision != nil {
			c.mu.Lock()
			c.takeIn(c.global, reply.Progress)
			_ = c.catchUp(context.WithoutCancel(ctx)) // the move is made, whatever the stream does
			c.mu.Unlock()
			return reply.Decision, nil
		}
		if err != nil || time.Since(start) > patience {
			c.mu.Lock()
			c.spawn(c.options.Observer.Reset)
			c.mu.Unlock()
			return nil, errors.Join(syscall.ETIMEDOUT, err)
		}
	}
}
