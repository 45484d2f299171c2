package clientcore

import (
	"context"
	"errors"
	"time"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
)

var (
	errNotHeld = errors.New("not held")
	errNotHere = errors.New("not cached")
)

// heldStore lets an operation see only what the client holds, as far as that is cached.
type heldStore struct {
	p       *part
	sawHeld bool
	missing metawire.ReadRequest // after errNotHere
}

func (s *heldStore) Inode(ino namespace.Ino) (*namespace.Inode, error) {
	n := s.p.cache.get(ino)
	switch {
	case n == nil:
		s.missing = metawire.ReadRequest{Want: metawire.Want_INODE, Ino: ino}
		return nil, errNotHere
	case !s.p.holdings.active[n.inode.Grant]:
		return nil, errNotHeld
	}
	s.sawHeld = true
	return n.inode, nil
}

func (s *heldStore) Entry(dir namespace.Ino, name string) (namespace.Entry, error) {
	entry, known := s.p.cache.entries.Get(dir, name)
	if !known && !s.p.cache.nodes[dir].isComplete() {
		s.missing = metawire.ReadRequest{Want: metawire.Want_ENTRY, Ino: dir, Name: name}
		return entry, errNotHere
	}
	return entry, nil
}

func (s *heldStore) Covered(file namespace.Ino, start, end int64) (covered int64, err error) {
	for extent := range s.p.cache.extents.Overlapping(file, start, end) {
		if extent = extent.Clip(start, end); extent.Block == unknownBlock {
			s.missing = metawire.ReadRequest{Want: metawire.Want_EXTENTS, Ino: file, Offset: extent.Offset}
			return 0, errNotHere
		}
		covered += extent.Length
	}
	return covered, nil
}

// Reaches is true of whatever is held.
func (*heldStore) Reaches(*namespace.Users, *namespace.Inode) bool { return true }

// step is what comes after a try at writing back.
type step int

const (
	finished step = iota
	tryAgain
	sendAndWait
)

// An update that has missed the cache this often is sent as it is: it may not fit there.
const maxMisses = 8

// writeBack runs an update here, if the client holds all that it touches, and queues it.
func (p *part) writeBack(ctx context.Context, u *update) (Attr, step, error) {
	c, h := p.client, &p.holdings
	if u.op.Transact != nil {
		return Attr{}, sendAndWait, nil // a paste
	}
	if c.stream.regional < c.stream.needed {
		return Attr{}, tryAgain, c.catchUp(ctx)
	}
	store := &heldStore{p: p}
	command := p.newCommand(u)
	effect, err := p.execute(ctx, store, command, u)
	u.touchesHeld = u.touchesHeld || store.sawHeld
	switch {
	case errors.Is(err, errNotHeld), err == nil && len(effect.Halves) > 0, errors.Is(err, errNotHere) && u.misses == maxMisses:
		return Attr{}, sendAndWait, nil
	case errors.Is(err, errNotHere):
		u.misses++
		reply, err := p.fetch(ctx, &store.missing)
		if err != nil || reply.Record == nil || reply.Unsure {
			return Attr{}, sendAndWait, err
		}
		return Attr{}, tryAgain, nil
	case h.exclusive > 0:
		h.blocked++
		err := p.await(ctx, func() bool { return h.exclusive == 0 })
		if err == nil {
			err = c.catchUp(ctx)
		}
		h.blocked--
		p.progressed.Send()
		return Attr{}, tryAgain, err
	case err != nil:
		return Attr{}, finished, err
	}
	p.queueWrittenBack(command, effect, u)
	return Attr{effect.Subject, p.id, true}, finished, nil
}

func (p *part) execute(ctx context.Context, store *heldStore, command *metawire.Command, u *update) (*namespace.Effect, error) {
	if write := command.Op.WriteExtents; write != nil {
		file, err := store.Inode(write.Ino)
		if err != nil {
			return nil, err
		}
		if write.Append { // nobody else can move the end of a held file
			write.Offset, write.Append = file.Size, false
		}
		if u.storage, err = p.storageFor(ctx, namespace.ClassOf(file)); err != nil {
			return nil, err
		}
		if last := p.queue.extendable(command); last != nil && last.storage != u.storage {
			command.Caller = new(*command.Caller) // another caller's write starts a run of its own
		}
		write.Extents = []*metawire.Extent{p.queue.provisionalExtent(command, len(u.data)).Encode()}
	}
	return namespace.Execute(store, p.id, p.client.id, command)
}

func (p *part) queueWrittenBack(command *metawire.Command, effect *namespace.Effect, u *update) {
	c, q, data := p.client, &p.queue, u.data
	command.Holding = metawire.Holding_ALL
	if command.Op.Create != nil {
		p.inos.Start++
	}
	if data != nil {
		p.queueWrite(command, data)
	} else {
		p.enqueue(command, nil)
	}
	p.holdings.lastWrittenBack, p.holdings.lastUpdate = q.lastTicket, time.Now()
	p.cache.commit(effect, q.lastTicket, u.file)
	if data != nil {
		q.waiting[len(q.waiting)-1].storage = u.storage
		p.splitLongRun()
		q.waiting[len(q.waiting)-1].storage = u.storage // of the rest, if it was split
	}
	c.counters.writtenBack.Add(1)
	for _, inode := range effect.Inodes {
		if o := c.open[inode.Ino]; o != nil && inode.Nlink == 0 {
			o.changed = true
		}
	}
}
