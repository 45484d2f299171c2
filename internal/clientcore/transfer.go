package clientcore

import (
	"bytes"
	"context"
	"errors"
	"syscall"
	"time"

	"globalfs/datastore"
	"globalfs/internal/base/pace"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

// Writers are outrunning a transfer once it has copied the tree twice over, and this much more.
const outrunSlack = 64 << 20

// transfer carries one tree's parcels from its source to its destination. Those two keep all that a
// later call needs.
type transfer struct {
	*placing
	from *part
	top  namespace.Ino
	name string

	delivered     []byte // the digest of the latest parcel
	resumed       bool   // the destination may have the source's latest parcel already
	sealed        bool   // the source may have this client's seal
	found, copied int64
}

// transfer moves the tree below an inode that has a name in the global partition.
func (pl *placing) transfer(ctx context.Context, ref Ref, name string) error {
	for range maxHops {
		from, err := pl.client.part(ref.Partition)
		if err != nil {
			return err
		}
		t := &transfer{placing: pl, from: from, top: ref.Ino, name: name}
		if err = t.giveUpOthers(ctx); err == nil && from != pl.to {
			err = t.run(ctx)
		}
		elsewhere, moved := errors.AsType[*namespace.ElsewhereError](err)
		if !moved {
			return err
		}
		ref.Partition = elsewhere.Partition
	}
	return syscall.ESTALE
}

// giveUpOthers ends an unfinished transfer of the tree to another partition.
func (t *transfer) giveUpOthers(ctx context.Context) error {
	status, err := t.status(ctx)
	if t.resumed = status != nil && partition.ID(status.Departure.To) == t.to.id; status == nil || t.resumed {
		return err
	}
	abandon := &metawire.Op{Abandon: &metawire.Abandon{Top: t.top}}
	if err := t.submit(ctx, t.from, abandon); err != nil {
		return err
	}
	if other, err := t.client.part(partition.ID(status.Departure.To)); err == nil {
		_ = t.submit(ctx, other, abandon) // its side expires by itself
	}
	return nil
}

func (t *transfer) run(ctx context.Context) error {
	defer t.unseal()
	var busy backoff
	for {
		start := time.Now()
		status, err := t.catchUp(ctx)
		if time.Since(start) > patience {
			busy = backoff{} // the setbacks of a long copy don't add up
		}
		if err == nil {
			if err = t.commit(ctx, status.Departure.Transfer.Digest); err == nil {
				return nil
			}
		}
		t.unseal()
		if errors.Is(err, errCopyLost) {
			// Another client that carries the same transfer may just be ahead, and then this does nothing.
			err = t.submit(ctx, t.from, &metawire.Op{Abandon: &metawire.Abandon{Top: t.top, Digest: status.Departure.Transfer.Digest}})
			t.delivered = nil
		}
		if err != nil && !errors.Is(err, namespace.ErrChanged) {
			return err
		}
		if err := busy.wait(ctx); err != nil {
			return err
		}
	}
}

var errCopyLost = errors.New("the destination does not have the parcels so far")

// catchUp returns without an error when the tree is sealed, and the destination has all of it.
func (t *transfer) catchUp(ctx context.Context) (*metawire.DepartureStatus, error) {
	var recalling backoff
	for seal := false; ; {
		status, err := t.advance(ctx, seal)
		if err != nil {
			return nil, err
		}
		switch d := status.Departure; {
		case d.Parcel != nil:
			err = t.deliver(ctx, d)
			seal = seal || status.Packed && status.Obstacle == metawire.Obstacle_NONE || t.copied > 2*d.Size+outrunSlack
		case status.Obstacle == metawire.Obstacle_LINK:
			err = syscall.EXDEV
		case status.Obstacle == metawire.Obstacle_BOUNDARY:
			err = errBoundary
		case !seal || !status.Packed:
			seal = true
		case len(d.Grants) > 0:
			err = recalling.wait(ctx)
		default:
			return status, nil
		}
		if err != nil {
			return status, err
		}
	}
}

// advance has the next parcel packed. It waits out the moves and the tidying that are in the way, which end by themselves.
func (t *transfer) advance(ctx context.Context, seal bool) (*metawire.DepartureStatus, error) {
	t.sealed = t.sealed || seal
	for {
		err := t.submit(ctx, t.from, &metawire.Op{Depart: &metawire.Depart{Top: t.top, To: int16(t.to.id), Delivered: t.delivered, Seal: seal}})
		if err == nil {
			break
		}
		if !errors.Is(err, namespace.ErrChanged) {
			return nil, err
		}
		if !pace.Sleep(ctx, maxBusyDelay) {
			return nil, ctx.Err()
		}
	}
	status, err := t.status(ctx)
	switch {
	case err != nil:
		return nil, err
	case status == nil || partition.ID(status.Departure.To) != t.to.id:
		return nil, namespace.ErrChanged
	}
	t.add(status.Inodes-t.found, 0)
	t.found = status.Inodes
	return status, nil
}

func (t *transfer) status(ctx context.Context) (*metawire.DepartureStatus, error) {
	t.client.mu.Lock()
	defer t.client.mu.Unlock()
	reply, err := t.from.fetch(ctx, &metawire.ReadRequest{Want: metawire.Want_DEPARTURE, Ino: t.top})
	if err != nil {
		return nil, err
	}
	return reply.Departure, nil
}

func (t *transfer) deliver(ctx context.Context, d *metawire.Departure) error {
	if t.resumed {
		// With a stamp that is too old for any epoch, only a parcel that is there already is accepted.
		if t.resumed = false; t.submit(ctx, t.to, &metawire.Op{Deliver: &metawire.Deliver{Parcel: d.Parcel, Stamp: -1}}) == nil {
			t.delivered = d.Transfer.Digest
			return nil
		}
	}
	var extents []*metawire.Extent
	var size int64
	for _, patch := range d.Parcel.Patches {
		if patch.Inode != nil && t.to.id != partition.Global && namespace.MustBeGlobal(patch.Inode) {
			for _, side := range []*part{t.from, t.to} {
				_ = t.submit(ctx, side, &metawire.Op{Abandon: &metawire.Abandon{Top: t.top}}) // or it expires
			}
			return errMustBeGlobal
		}
		for _, extent := range patch.Extents {
			extents, size = append(extents, extent), size+int64(extent.Length)
		}
	}
	if err := t.register(ctx, t.to); err != nil { // which also tells the epoch
		return err
	}
	copies := &copies{client: t.client}
	defer copies.forget()
	stamp := copies.stampFor(t.to)
	err := copies.copy(ctx, t.from.id, extents)
	if errors.Is(err, datastore.ErrMissing) {
		// The source keeps the blocks of its latest parcel only.
		if now, failed := t.status(ctx); failed == nil && (now == nil || !bytes.Equal(now.Departure.Transfer.Digest, d.Transfer.Digest) || now.Departure.Parcel == nil) {
			return namespace.ErrChanged
		}
	}
	if err == nil {
		err = lostIfStale(t.submit(ctx, t.to, &metawire.Op{Deliver: &metawire.Deliver{Parcel: d.Parcel, Stamp: stamp}}))
	}
	if err == nil {
		t.delivered, t.copied = d.Transfer.Digest, t.copied+size
		t.add(0, size)
	}
	return err
}

func (t *transfer) commit(ctx context.Context, digest []byte) error {
	move, err := t.client.planPlace(ctx, Ref{t.from.id, t.top}, t.name, t.to.id, digest)
	if err != nil {
		return err
	}
	if err = t.client.move(ctx, t.caller, move, nil); err == nil {
		t.sealed = false
	}
	return lostIfStale(err)
}

func lostIfStale(err error) error {
	if errors.Is(err, syscall.ESTALE) {
		return errCopyLost
	}
	return err
}

// unseal waits for nothing. The command is sent until it commits, or until the client lapses, which unseals too.
func (t *transfer) unseal() {
	t.client.mu.Lock()
	defer t.client.mu.Unlock()
	if t.sealed && t.from.registration != 0 {
		t.from.enqueue(&metawire.Command{Op: &metawire.Op{Unseal: &metawire.Unseal{Top: t.top}}, Caller: t.caller}, nil)
	}
	t.sealed = false
}

func (t *transfer) register(ctx context.Context, in *part) error {
	t.client.mu.Lock()
	defer t.client.mu.Unlock()
	return in.awaitRegistration(ctx)
}

// submit returns namespace.ErrChanged if the partition is busy.
func (t *transfer) submit(ctx context.Context, to *part, op *metawire.Op) error {
	t.client.mu.Lock()
	defer t.client.mu.Unlock()
	if err := to.awaitRegistration(ctx); err != nil {
		return err
	}
	reply, err := to.submit(ctx, &metawire.Command{Op: op, Caller: t.caller, Time: time.Now().UnixNano()}, nil)
	switch {
	case err != nil:
		return err
	case reply.Verdict == metawire.Verdict_DONE:
		return nil
	case reply.Verdict == metawire.Verdict_FAILED:
		return syscall.Errno(reply.Errno)
	case reply.Verdict == metawire.Verdict_ELSEWHERE:
		return &namespace.ElsewhereError{Ino: reply.Ref.Ino, Partition: partitionOf(reply.Ref)}
	}
	return namespace.ErrChanged
}
