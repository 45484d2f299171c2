package clientcore

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"syscall"
	"time"

	"globalfs/internal/clientcore/eventual"
	"globalfs/internal/wire/journalwire"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
	"globalfs/partition/cue"
)

const (
	// The journal keeps where a file's stored bytes are if that takes no more extents than this.
	maxBaseExtents = 1024
	// An update joins fewer waiting ones than this at once.
	longChain = 16
)

// change is one update under .EventualConsistency.
type change struct {
	caller *namespace.Caller
	// op returns the operation for some numbers of the operands: the directories of its names, then the inode that it names by number.
	op       func(operands []Ref) *metawire.Op
	operands []Ref
	data     []byte
	file     *File // the proxy through which it comes, if any
}

// plan is what the client knows of all that a change touches.
type plan struct {
	eventual.Draft
	ids, reals []Ref
	failure    error // why that is not all
}

// update sends a change if it can, and else keeps it in the journal.
func (e *eventually) update(ctx context.Context, ch *change) (Attr, error) {
	ctx, cancel := begin(ctx)
	defer cancel()
	p, sendable := e.awaitTurn(ctx, ch)
	var doubt *unanswered
	if sendable {
		attr, err := e.send(ctx, ch, p.reals)
		var failed bool
		if doubt, failed = errors.AsType[*unanswered](err); !failed {
			return attr, err
		}
	}
	// A plan that was sendable has no more than numbers from the journal, and a later one may show the update as committed.
	p.Merges = e.journal.Merges()
	for again := !sendable || p.failure != nil || e.client.parts[p.reals[0].Partition].cache == nil; ; again = true {
		if again {
			p = e.plan(ctx, ch)
		}
		attr, err := e.keep(ctx, ch, p, doubt)
		switch {
		case errors.Is(err, eventual.ErrOutdated):
			continue
		case errors.Is(err, syscall.EEXIST) && doubt != nil && p.Command != nil && p.Command.Op.Create != nil: // it has committed, or lost to another
			if made := p.Inodes[doubt.created]; made.Inode != nil {
				return Attr{made.Inode, made.Partition, false}, nil
			}
		case err != nil && doubt != nil && doubt.sent:
			return Attr{}, fmt.Errorf("%w: the update may still commit, and the journal can't take it: %v", syscall.ETIMEDOUT, err) //nolint:errorlint // only the first number is true
		}
		return attr, err
	}
}

// awaitTurn reports whether a change can be sent. One that must follow many updates in the journal waits for their
// merge while that goes on, or a busy writer would outrun it and never leave the journal.
func (e *eventually) awaitTurn(ctx context.Context, ch *change) (p *plan, sendable bool) {
	for waited := false; ; {
		progressed, planning := e.progressed.Next(), ctx
		if at := e.client.parts[ch.operands[0].Partition]; at == nil || !at.followed {
			planning = atOnce(ctx)
		}
		p = e.plan(planning, ch)
		if p.Command == nil || ctx.Err() != nil {
			return p, false
		}
		for _, ref := range p.reals {
			if e.client.isStalled(ref.Partition) {
				return p, false
			}
		}
		ahead := e.journal.Ahead(&p.Draft)
		if ahead == 0 {
			if p.Merges == e.journal.Merges() {
				return p, true
			}
			continue
		}
		if !e.merging.Load() || ahead < longChain && !waited {
			return p, false
		}
		select {
		case <-progressed:
			waited = true
		case <-ctx.Done():
			return p, false
		}
	}
}

// plan has no command if an operand's number means nothing any more.
func (e *eventually) plan(ctx context.Context, ch *change) *plan {
	p := &plan{Draft: eventual.Draft{Data: ch.data, Occupants: map[eventual.Name]namespace.Ino{}, Inodes: map[namespace.Ino]eventual.Seen{}}}
	p.Merges = e.journal.Merges()
	see := func(attr Attr, err error) {
		if attr.Inode != nil {
			p.Inodes[attr.Ino] = eventual.Seen{Inode: attr.Inode, Partition: attr.Partition}
		}
		p.failure = cmp.Or(p.failure, err)
	}
	for _, ref := range ch.operands {
		attr, found, err := e.find(ctx, ref)
		if see(attr, err); found.ID == 0 {
			return p
		}
		if attr.Inode != nil {
			found.Real.Partition = attr.Partition
		}
		p.ids, p.reals = append(p.ids, Ref{found.Real.Partition, found.ID}), append(p.reals, Ref(found.Real))
	}
	p.Command = &metawire.Command{Op: ch.op(p.ids), Caller: e.client.Confine(ch.caller), Time: time.Now().UnixNano()}
	for i, name := range eventual.NamesOf(p.Command.Op) {
		_, child, err := e.findName(ctx, p.ids[i], name.Name)
		if see(child, nil); child.Inode != nil {
			p.Occupants[name] = child.Ino
		} else if !errors.Is(err, syscall.ENOENT) {
			see(Attr{}, err)
		}
	}
	return p
}

// keep adds a planned change to the journal.
func (e *eventually) keep(ctx context.Context, ch *change, p *plan, doubt *unanswered) (Attr, error) {
	switch {
	case ctx.Err() != nil && !isLate(ctx):
		return Attr{}, ctx.Err()
	case p.failure != nil:
		return Attr{}, p.failure
	case len(p.ids) > 1 && p.ids[0].Partition != p.ids[1].Partition:
		return Attr{}, syscall.EXDEV
	}
	if doubt != nil {
		p.InDoubt, p.Tried = doubt.sent, doubt.created
	}
	if cues := cue.From(ctx); p.Command.Op.Create != nil {
		p.Cues = &journalwire.Cues{Site: cues.Site, KeepTogether: cues.KeepTogether, RepLevel: int32(cues.RepLevel), RepSites: int32(cues.RepSites)}
	} else if eventual.ChangesBytes(p.Command.Op) && p.reals[0].Ino != 0 && !e.journal.HasBytes(p.ids[0].Ino) {
		p.Base = e.baseOf(atOnce(ctx), p.reals[0], p.Inodes[p.ids[0].Ino].Version)
	}
	if ch.file != nil {
		e.client.mu.Lock()
		ch.file.proxy.journaled = true
		e.client.mu.Unlock()
	}
	seen, err := e.journal.Add(&p.Draft)
	if err == nil && !e.client.isStalled(p.ids[0].Partition) {
		e.wakeMerger()
	}
	return Attr{seen.Inode, seen.Partition, false}, err
}

// baseOf returns where all the bytes of a version of a file are stored, or nil.
func (e *eventually) baseOf(ctx context.Context, file Ref, version int64) *journalwire.Base {
	g := gathering{end: namespace.MaxFileSize, room: maxBaseExtents}
	attr, err := e.client.view(ctx, file, &query{request: metawire.ReadRequest{Want: metawire.Want_EXTENTS}, look: g.look})
	if err != nil || attr.Version != version || g.dirtyUntil != 0 || g.reached < attr.Size {
		return nil
	}
	base := &journalwire.Base{Partition: int16(attr.Partition), Size: attr.Size}
	for _, extent := range g.extents {
		base.Extents = append(base.Extents, extent.Encode())
	}
	return base
}

func sliceOfBase(base *journalwire.Base) Slice {
	return Slice{Partition: partition.ID(base.Partition), Length: base.Size, Extents: decodeExtents(base.Extents)}
}
