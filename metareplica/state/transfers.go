package state

import (
	"bytes"
	"crypto/sha256"
	"slices"
	"syscall"

	"globalfs/internal/wire"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

// A transfer moves a tree of any size, in steps of a bounded size.
//
//  1. The source packs a parcel of what the destination lacks. A client copies its blocks and delivers it.
//     The destination keeps its copy of the tree out of sight. The tree stays in use, and the source tracks
//     what changes. Each parcel names the digest of the one before, so equal digests mean equal copies.
//  2. The client seals the tree, so that the last parcels catch up. Safety does not rest on the seal.
//  3. A move commits the transfer. The source votes yes if nothing is left to pack, and the destination if it
//     has the last parcel. The decision only changes the transfer's stage, which reads take into account.
//  4. Both sides tidy up by themselves, step by step.
//
// Until the move, either side may give up without a word to the other.

// A partition has at most this many transfers in each direction.
const maxTransfers = 256

// limits bound one step of a transfer.
type limits struct {
	parcelWeight int   // of its metadata
	parcelBytes  int64 // of its extents; this much may be copied twice after a failure
	tidyItems    int
	// A command that meets an arrived inode with no more entries or extents than this tidies it at once.
	smallItems int64
}

var defaultLimits = limits{parcelWeight: 1 << 20, parcelBytes: 32 << 20, tidyItems: 8192, smallItems: 1024}

func digestOf(parcel *metawire.Parcel) []byte {
	encoded, _ := wire.Marshal(parcel) // it has no union
	digest := sha256.Sum256(encoded)
	return digest[:]
}

// giveUp drops the chosen transfers, of those that no move has a promise on.
func (p *Partition) giveUp(chosen func(*metawire.Transfer) bool) {
	gone := func(t *metawire.Transfer) bool {
		if t.Stage != metawire.Stage_OPEN || !chosen(t) {
			return false
		}
		p.dropped++
		return true
	}
	p.departures = slices.DeleteFunc(p.departures, func(d *departure) bool { return gone(&d.Transfer) })
	p.arrivals = slices.DeleteFunc(p.arrivals, func(a *arrival) bool { return gone(&a.Transfer) })
}

func (p *Partition) abandon(op *metawire.Abandon) {
	p.giveUp(func(t *metawire.Transfer) bool {
		return t.Top == op.Top && (!op.IsSetDigest() || bytes.Equal(t.Digest, op.Digest))
	})
}

func (p *Partition) anyTransfer(matches func(*metawire.Transfer) bool) bool {
	return slices.ContainsFunc(p.departures, func(d *departure) bool { return matches(&d.Transfer) }) ||
		slices.ContainsFunc(p.arrivals, func(a *arrival) bool { return matches(&a.Transfer) })
}

// IdleSince reports whether an Expire with that time would give up a transfer.
func (p *Partition) IdleSince(time int64) bool {
	return p.anyTransfer(func(t *metawire.Transfer) bool { return t.Stage == metawire.Stage_OPEN && t.Touched < time })
}

// examineTransfer checks this partition's side of a transfer, if it has one.
func (p *Partition) examineTransfer(move *metawire.Move, vote *metawire.Vote) error {
	top, to := move.Source.Occupant, partition.ID(move.To)
	switch {
	case !namespace.In(p.id, top) && to != p.id:
		return nil
	case p.Untidy():
		return errBusy // so no inode is ever in two committed transfers
	case to == p.id:
		return p.checkArrived(p.arrivalOf(top.Ino), move.Transfer)
	}
	d := p.departureOf(top.Ino)
	switch {
	case d == nil || d.to != to || !bytes.Equal(d.Digest, move.Transfer) || !d.isPacked():
		return namespace.ErrChanged
	case d.obstacles.Len() > 0:
		return syscall.EXDEV
	case len(p.grantsOver(d)) > 0 || hasAny(d, p.frozen) || hasAny(d, p.pins) || hasAny(d, p.watches.inodes) || hasAny(d, p.watches.dirs):
		return errBusy
	}
	vote.Top = p.Inode(top.Ino)
	return nil
}

func hasAny[V any](d *departure, inodes map[ino]V) bool {
	for number := range inodes {
		if d.has(number) {
			return true
		}
	}
	return false
}

// setStage follows the promise that this partition has made on a move. The promise takes over from the seal.
func (p *Partition) setStage(move *metawire.Move, stage metawire.Stage) {
	if !move.IsSetTransfer() {
		return
	}
	if top := move.Source.Occupant; namespace.In(p.id, top) {
		d := p.departureOf(top.Ino)
		d.Stage, d.sealer = stage, 0
	} else if partition.ID(move.To) == p.id {
		p.arrivalOf(top.Ino).Stage = stage
	}
}

// handOver is the part of carrying out a move that differs for a transfer.
func (p *Partition) handOver(pending *metawire.PendingMove) {
	command, move := pending.Command, pending.Command.Op.Prepare
	var top *namespace.Inode
	for _, vote := range pending.Votes {
		if vote.Partition == move.Source.Occupant.Partition {
			top = vote.Top
		}
	}
	// Few inodes are tidied at once, and followers are told which. That spares their caches.
	first := &tidying{p: p, budget: p.machine.limits.tidyItems, announce: true}
	done := true
	if namespace.In(p.id, move.Source.Occupant) {
		d := p.departureOf(top.Ino)
		d.Stage, d.parcel = metawire.Stage_COMMITTED, nil
		p.update(namespace.Forwarder(top, d.to), metawire.Moved)
		done = first.clearAway(d)
	} else if partition.ID(move.To) == p.id {
		a := p.arrivalOf(top.Ino)
		p.land(a)
		done = first.merge(a)
	}
	if outcome := p.machine.outcome; !done {
		outcome.Reset, outcome.Shared, outcome.Untidy = true, true, true
	}
	p.commitPromised(namespace.Attach(unguarded{p}, p.id, command, namespace.Arriving(top, command)))
}
