package state

import (
	"bytes"
	"slices"
	"syscall"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

type slotKey struct {
	dir  ino
	name string
}

// Frozen reports whether an undecided move or transaction may change an inode, or a name in it.
func (p *Partition) Frozen(number namespace.Ino) bool {
	return p.frozen[number] || p.pins[number] > 0 || slices.ContainsFunc(p.departures, func(d *departure) bool {
		return d.Stage == metawire.Stage_PROMISED && d.has(number)
	})
}

// promise votes on a move, and keeps the vote until the move is decided.
func (p *Partition) promise(pending *metawire.PendingMove) *metawire.Vote {
	vote := &metawire.Vote{Move: pending.ID, Partition: int16(p.id), Vector: p.Vector()}
	promise := &metawire.Promise{Vote: vote}
	effect, err := p.examine(pending.Command, promise)
	if err != nil {
		if reply := replyTo(err); reply.Verdict == metawire.Verdict_FAILED {
			vote.Verdict, vote.Errno = reply.Verdict, reply.Errno
		} else {
			vote.Verdict = metawire.Verdict_BUSY
		}
		vote.Tree, vote.Top, promise.Frozen, promise.Slots = nil, nil, nil, nil
	} else {
		p.commit(effect, false)
		p.setStage(pending.Command.Op.Prepare, metawire.Stage_PROMISED)
	}
	p.keepPromise(promise)
	return vote
}

// examine checks this partition's part of a move, and notes in promise what must then stay as it is.
func (p *Partition) examine(command *metawire.Command, promise *metawire.Promise) (*namespace.Effect, error) {
	move, store := command.Op.Prepare, guarded{unguarded: unguarded{p}}
	if p.receivesBlocks(move) && move.Stamp < p.OldestStamp() {
		return nil, namespace.ErrChanged
	}
	if move.IsSetTransfer() {
		store.exempt = p.departureOf(move.Source.Occupant.Ino)
	}
	effect, err := namespace.CheckMove(store, p.id, command)
	if err != nil {
		return nil, err
	}
	if move.IsSetTransfer() {
		if err := p.examineTransfer(move, promise.Vote); err != nil {
			return nil, err
		}
	} else if move.Source != nil && namespace.In(p.id, move.Source.Occupant) {
		tree, err := p.collectTree(move.Source.Occupant.Ino, store)
		if err != nil {
			return nil, err
		}
		if !bytes.Equal(namespace.BlocksDigest(blocksOf(tree)), move.BlocksDigest) {
			return nil, namespace.ErrChanged
		}
		for _, record := range tree {
			if partition.ID(move.To) != partition.Global && namespace.MustBeGlobal(record.Inode) {
				return nil, syscall.EXDEV
			}
			if !namespace.SeesContent(command.Caller.Users, record.Inode) {
				return nil, syscall.EXDEV
			}
			promise.Frozen = append(promise.Frozen, record.Inode.Ino)
		}
		if slices.Contains(promise.Frozen, move.Destination.Dir.Ino) {
			return nil, syscall.EINVAL
		}
		promise.Vote.Tree = tree
	}
	for _, slot := range namespace.Slots(move) {
		if namespace.In(p.id, slot.Dir) {
			promise.Slots = append(promise.Slots, slot)
		}
		// Where the directory is, the occupant may be a stub; that must stay too.
		if slot.Occupant != nil && (namespace.In(p.id, slot.Dir) || namespace.In(p.id, slot.Occupant)) {
			promise.Frozen = append(promise.Frozen, slot.Occupant.Ino)
		}
	}
	if slices.ContainsFunc(promise.Frozen, func(number ino) bool { return p.pins[number] > 0 || p.watches.has(number) }) ||
		slices.ContainsFunc(promise.Slots, func(slot *metawire.Slot) bool { return p.watches.hasName(slot.Dir.Ino, slot.Name) }) {
		return nil, errBusy
	}
	return effect, nil
}

func (p *Partition) keepPromise(promise *metawire.Promise) {
	p.promises[promise.Vote.Move] = promise
	p.watches.count(promise, 1)
	for _, number := range promise.Frozen {
		p.frozen[number] = true
	}
	for _, slot := range promise.Slots {
		p.frozenNames[slotKey{slot.Dir.Ino, slot.Name}] = true
		p.pins[slot.Dir.Ino]++
	}
}

func (p *Partition) forgetPromise(promise *metawire.Promise, command *metawire.Command) {
	delete(p.promises, promise.Vote.Move)
	p.watches.count(promise, -1)
	for _, number := range promise.Frozen {
		delete(p.frozen, number)
	}
	for _, slot := range promise.Slots {
		delete(p.frozenNames, slotKey{slot.Dir.Ino, slot.Name})
		if p.pins[slot.Dir.Ino]--; p.pins[slot.Dir.Ino] == 0 {
			delete(p.pins, slot.Dir.Ino)
		}
	}
	if promise.Vote.Verdict == metawire.Verdict_DONE && command.Op.Prepare != nil {
		p.setStage(command.Op.Prepare, metawire.Stage_OPEN)
		p.commitPromised(namespace.CancelCheck(unguarded{p}, p.id, command))
	}
}
