package simulation

import (
	"syscall"
	"time"

	"globalfs/datastore/block"
	"globalfs/internal/wire/metawire"
	"globalfs/partition"
)

// A client gives up a transfer after this many steps, and leaves it to the next.
const maxTransferSteps = 8

// place moves a directory whose parent is global, by a transfer. It may go on with another client's.
func (c *client) place(dir *known, to partition.ID) {
	slot := c.slotOf(dir, metawire.Want_ENTRIES)
	if slot == nil || dir.partition == to {
		return
	}
	from := c.parts[dir.partition]
	if digest := from.sendAhead(dir.ino, c.parts[to]); digest != nil {
		if c.move(&metawire.Move{Kind: metawire.MoveKind_PLACE, Source: slot, Destination: slot, To: int16(to), Directory: true, Transfer: digest}) {
			c.reach(transferred)
			return
		}
	}
	from.performOnce(&metawire.Op{Unseal: &metawire.Unseal{Top: dir.ino}})
}

// sendAhead returns the digest of the last parcel once the tree is sealed and the destination has all of it, or else nil.
func (p *part) sendAhead(top metawire.Ino, to *part) (delivered []byte) {
	abandon := &metawire.Op{Abandon: &metawire.Abandon{Top: top}}
	for step := range maxTransferSteps {
		seal := step > 0
		if reply := p.performOnce(&metawire.Op{Depart: &metawire.Depart{Top: top, To: int16(to.partition), Delivered: delivered, Seal: seal}}); syscall.Errno(reply.Errno) == syscall.EBUSY {
			p.performOnce(abandon)
			continue
		}
		status := p.fetch(top, metawire.Want_DEPARTURE).Departure
		if status == nil || partition.ID(status.Departure.To) != to.partition || status.Obstacle != metawire.Obstacle_NONE {
			return nil
		}
		switch d := status.Departure; {
		case d.Parcel != nil:
			if reply := to.deliver(d.Parcel); reply.Verdict == metawire.Verdict_DONE {
				delivered = d.Transfer.Digest
			} else if syscall.Errno(reply.Errno) == syscall.ESTALE {
				p.performOnce(abandon)
			}
		case seal && status.Packed && len(d.Grants) == 0:
			return d.Transfer.Digest
		default:
			p.Sleep(50 * time.Millisecond)
		}
	}
	return nil
}

func (p *part) deliver(parcel *metawire.Parcel) *metawire.Reply {
	var names []block.Name
	for _, patch := range parcel.Patches {
		for _, extent := range patch.Extents {
			names = append(names, block.Name(extent.Block))
		}
	}
	return p.performOnce(&metawire.Op{Deliver: &metawire.Deliver{Parcel: parcel, Stamp: p.copyHere(names)}})
}
