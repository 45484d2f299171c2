package state

import (
	"slices"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

// Collection needs no clock. A block is put with its partition's epoch as its stamp, and in epoch e a
// new reference must have a stamp of e-1 or later. So a block that some state of epoch e does not refer
// to, and whose stamp is older than that, can never be referred to again without being put again.

// Epoch returns the collector's epoch.
func (p *Partition) Epoch() int64 { return p.epoch }

// OldestStamp returns the least stamp with which a block can still become referred to.
func (p *Partition) OldestStamp() int64 { return p.epoch - 1 }

// Dropped returns a count that has grown if a block may have become garbage. Replicas differ in it.
func (p *Partition) Dropped() int64 { return p.dropped }

// Extents returns the extents of all files, orphans too. They stay as they are while the machine goes on.
// Like Checkpoint, it must not run beside any other call.
func (p *Partition) Extents() namespace.Extents { return p.extents.Clone() }

// InTransit returns the further extents whose blocks transfers and undecided transactions need. The rules for Extents apply.
func (p *Partition) InTransit() []namespace.Extents {
	sets := []namespace.Extents{p.promisedExtents()}
	for _, a := range p.arrivals {
		sets = append(sets, a.extents.Clone())
	}
	for _, d := range p.departures {
		if d.parcel != nil {
			sets = append(sets, extentsOf(d.parcel))
		}
	}
	return sets
}

// startEpoch does nothing while a move is on its way here: the partition has vouched for the stamp of
// its blocks, and does not refer to them yet.
func (p *Partition) startEpoch(epoch int64) {
	for id := range p.promises {
		if move := p.machine.Global.moves[id].Command.Op.Prepare; move != nil && p.receivesBlocks(move) {
			return
		}
	}
	if epoch == p.epoch+1 {
		p.epoch = epoch
	}
}

func (p *Partition) receivesBlocks(move *metawire.Move) bool {
	return move.Source != nil && !move.IsSetTransfer() && partition.ID(move.To) == p.id && !namespace.In(p.id, move.Source.Occupant)
}

// isStale is true of a batch that would add references to blocks with too old a stamp.
func (p *Partition) isStale(batch *metawire.Batch, c *client) bool {
	if batch.Stamp >= p.OldestStamp() {
		return false
	}
	for i, command := range slices.Backward(batch.Commands) {
		if command.Op.WriteExtents != nil {
			return batch.FirstSequence+int64(i) >= c.NextSequence
		}
	}
	return false
}

func (p *Partition) noteOverwrite(edit *namespace.ExtentEdit) {
	for range p.extents.Overlapping(edit.Ino, edit.Start, edit.End) {
		p.dropped++
		return
	}
}

func (p *Partition) clearExtents(file *namespace.Inode) {
	// Extents under a stub's number are a transfer's to deal with.
	if file.Extents > 0 {
		p.dropped += int64(file.Extents)
		p.extents.Clear(file.Ino)
	}
}
