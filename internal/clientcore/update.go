package clientcore

import (
	"cmp"
	"context"
	"errors"
	"syscall"
	"time"

	"globalfs/datastore"
	"globalfs/datastore/block"
	"globalfs/internal/base/pace"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
	"globalfs/partition/cue"
)

const (
	// A call waits this long for another client's inodes, which outlasts the fencing of a silent holder.
	busyPatience = time.Minute
	minBusyDelay = 2 * time.Millisecond
	maxBusyDelay = 250 * time.Millisecond
)

// update is one call's change.
type update struct {
	caller *namespace.Caller
	op     *metawire.Op
	file   *File  // through which it changes data, if any
	data   []byte // of a write; the caller's, so it is copied
	// touchesHeld is set once the update is known to touch an inode that this client holds.
	touchesHeld bool
	misses      int
	order       int64        // of its latest try, among all that the client has queued
	direct      *direct      // if it must not be written back
	storage     storage      // of a write, in its latest try
	class       *block.Class // of the file, once a partition has refused a guess
}

// backoff spaces the tries of something that another client is in the way of.
type backoff struct {
	start time.Time
	delay time.Duration
}

func (b *backoff) wait(ctx context.Context) error {
	if b.delay == 0 {
		b.start = time.Now()
	}
	defer noteWait(ctx, forOthers, "", time.Now())
	b.delay = min(max(2*b.delay, minBusyDelay), maxBusyDelay)
	switch {
	case time.Since(b.start) > busyPatience:
		return syscall.ETIMEDOUT
	case !pace.Sleep(ctx, b.delay):
		return ctx.Err()
	}
	return nil
}

// updateInode runs an update that concerns one inode, or the names in it, wherever that has moved.
func (c *Client) updateInode(ctx context.Context, at Ref, u *update) (attr Attr, err error) {
	if u.op.Create != nil && keepsCues(cue.From(ctx)) {
		attr, err = c.createUnderCues(ctx, at.Partition, u)
	} else {
		attr, err = c.updateAnywhere(ctx, at, u)
	}
	switch {
	case err == nil && u.op.Create != nil:
		c.noteClass(attr)
	case err != nil && u.data != nil && (errors.Is(err, namespace.ErrClass) || errors.Is(err, datastore.ErrLevel)):
		class, err := c.learnClass(ctx, at)
		if u.class = &class; err != nil {
			return Attr{}, err
		}
		return c.updateAnywhere(ctx, at, u)
	}
	return attr, err
}

func (c *Client) updateAnywhere(ctx context.Context, at Ref, u *update) (Attr, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for route := c.routeTo(at); ; {
		c.mu.Unlock()
		attr, err := c.update(ctx, route.at, u)
		c.mu.Lock()
		again, err := route.after(err)
		if !again {
			return attr, err
		}
	}
}

// update runs an update in one partition, and returns the inode that it made or changed. Beside POSIX
// errors it may return namespace.ErrCoordinate and *namespace.ElsewhereError.
func (c *Client) update(ctx context.Context, id partition.ID, u *update) (Attr, error) {
	p, err := c.part(id)
	if err != nil {
		return Attr{}, err
	}
	u.direct, _ = ctx.Value(directKey{}).(*direct)
	var busy backoff
	for {
		attr, reply, err := p.tryUpdate(ctx, u)
		if reply == nil {
			return attr, err
		}
		switch reply.Verdict {
		case metawire.Verdict_DONE:
			return Attr{Inode: reply.Inode, Partition: partitionOf(reply.Ref)}, nil
		case metawire.Verdict_FAILED:
			return Attr{}, syscall.Errno(reply.Errno)
		case metawire.Verdict_ELSEWHERE:
			return Attr{}, &namespace.ElsewhereError{Ino: reply.Ref.Ino, Partition: partitionOf(reply.Ref)}
		case metawire.Verdict_COORDINATE:
			return Attr{}, namespace.ErrCoordinate
		case metawire.Verdict_HELD_BY_SENDER:
			u.touchesHeld = true
		default:
			if err := busy.wait(ctx); err != nil {
				return Attr{}, err
			}
		}
	}
}

func partitionOf(ref *metawire.Ref) partition.ID {
	if ref == nil {
		return partition.Global
	}
	return partition.ID(ref.Partition)
}

// tryUpdate writes the update back if it can, and otherwise returns the partition's reply to it.
// Each wait lets go of the mutex, so all conditions are tested again after it.
func (p *part) tryUpdate(ctx context.Context, u *update) (Attr, *metawire.Reply, error) {
	c, h := p.client, &p.holdings
	c.mu.Lock()
	defer c.mu.Unlock()
	for local := u.mayBeWrittenBack(); ; {
		var err error
		switch {
		case u.file != nil && u.file.failure() != nil:
			return Attr{}, nil, u.file.failure()
		case p.registration == 0:
			err = p.awaitRegistration(ctx)
		case u.op.Create != nil && p.inos.Start == p.inos.Limit:
			err = p.reserve(ctx)
		case u.data != nil && p.queue.unsecured != nil && len(p.queue.unsecured[datastore.Level(cue.From(ctx).SyncLevel)]) >= maxUnsecured:
			err = p.secure(ctx)
		case p.queue.weight >= p.queue.limit:
			err = p.awaitRoom(ctx)
		case local && len(h.active) > 0 && (u.data == nil || !p.space.tight):
			var attr Attr
			var next step
			if attr, next, err = p.writeBack(ctx, u); next == finished {
				return attr, nil, err
			}
			local = next == tryAgain
		case u.touchesHeld && h.blocked > 0:
			err = p.await(ctx, func() bool { return h.blocked == 0 })
			local = u.mayBeWrittenBack()
		default:
			reply, err := p.submitUpdate(ctx, u)
			return Attr{}, reply, err
		}
		if err != nil {
			return Attr{}, nil, err
		}
	}
}

func (u *update) mayBeWrittenBack() bool {
	return u.direct == nil && u.op.SetPolicy == nil && u.op.SetStubOwner == nil
}

func (p *part) submitUpdate(ctx context.Context, u *update) (_ *metawire.Reply, err error) {
	if u.data != nil {
		if u.storage, err = p.storageFor(ctx, *cmp.Or(u.class, new(p.likelyClass(u.op.WriteExtents.Ino)))); err != nil {
			return nil, err
		}
	}
	command := p.newCommand(u)
	command.WantGrant = p.wantsGrants() && u.mayBeWrittenBack()
	command.UnderLock = u.file != nil && u.file.isLocked()
	if u.touchesHeld {
		command.Holding = metawire.Holding_SOME
		p.holdings.exclusive++
	}
	if command.Op.Create != nil {
		if p.inos.Start++; u.direct != nil {
			u.direct.created = command.Op.Create.Ino
		}
	}
	var data *run
	if u.data != nil {
		data = &run{bytes: append([]byte(nil), u.data...)}
	}
	p.holdings.lastUpdate = time.Now()
	queued := p.enqueue(command, data)
	queued.storage = u.storage
	return p.awaitReply(ctx, queued)
}

// newCommand copies the parts of the operation that differ between tries.
func (p *part) newCommand(u *update) *metawire.Command {
	p.client.lastOrder++
	u.order = p.client.lastOrder
	op := u.op
	switch {
	case op.Create != nil:
		op = &metawire.Op{Create: new(*op.Create)}
		op.Create.Ino = p.inos.Start
	case op.WriteExtents != nil:
		op = &metawire.Op{WriteExtents: new(*op.WriteExtents)}
	}
	return &metawire.Command{Op: op, Caller: p.client.Confine(u.caller), Time: time.Now().UnixNano()}
}

func (p *part) reserve(ctx context.Context) error {
	if !p.reserving {
		p.reserving = true
		p.enqueue(&metawire.Command{Op: &metawire.Op{Reserve: &metawire.Empty{}}, Caller: &namespace.Caller{}}, nil)
	}
	return p.await(ctx, func() bool { return !p.reserving })
}
