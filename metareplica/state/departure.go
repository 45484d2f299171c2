package state

import (
	"bytes"
	"slices"
	"syscall"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

// departure is a transfer at its source.
type departure struct {
	metawire.Transfer
	mirror
	to     partition.ID
	parcel *metawire.Parcel // the latest, until it is known to be delivered
	sealer clientID
	grants []metawire.GrantID // in order, and copied on write; all under which a packed member is held
}

func (d *departure) clone() *departure {
	copied := *d
	copied.mirror = d.mirror.clone()
	return &copied
}

func (d *departure) encode() *metawire.Departure {
	return &metawire.Departure{
		Transfer: new(d.Transfer), To: int16(d.to), Parcel: d.parcel, Sealer: d.sealer, Grants: d.grants, NextMember: d.next, Size: d.size,
	}
}

// departureOf returns the undecided transfer of a tree, or nil.
func (p *Partition) departureOf(top ino) *departure {
	for _, d := range p.departures {
		if d.Top == top && d.Stage != metawire.Stage_COMMITTED {
			return d
		}
	}
	return nil
}

// Departure describes the undecided transfer of a tree from here, or returns nil.
func (p *Partition) Departure(top namespace.Ino) *metawire.DepartureStatus {
	d := p.departureOf(top)
	if d == nil {
		return nil
	}
	status := &metawire.DepartureStatus{Departure: d.encode(), Inodes: int64(d.members.Len()), Packed: d.isPacked()}
	// Until all is packed, a file's other names may just not have been found yet.
	if number, found := d.obstacles.Min(); found && status.Packed {
		status.Obstacle = metawire.Obstacle_LINK
		if inode := p.Inode(number); inode != nil && isStub(inode) {
			status.Obstacle = metawire.Obstacle_BOUNDARY
		}
	}
	return status
}

// Destinations returns the partitions that trees are on their way to.
func (p *Partition) Destinations() (ids []int16) {
	for _, d := range p.departures {
		if d.Stage != metawire.Stage_COMMITTED && !slices.Contains(ids, int16(d.to)) {
			ids = append(ids, int16(d.to))
		}
	}
	return ids
}

func (p *Partition) depart(c *client, caller *namespace.Caller, op *metawire.Depart) error {
	top, d, to := p.Inode(op.Top), p.departureOf(op.Top), partition.ID(op.To)
	d.unseal(c)
	if top == nil {
		return syscall.ENOENT
	}
	switch err := namespace.CheckPlace(caller, p.id, top); {
	case err != nil:
		return err
	case !p.Reaches(0, caller.Users, top):
		return syscall.EACCES
	case to == p.id:
		return syscall.EINVAL
	case d == nil && len(p.departures) >= maxTransfers, d != nil && d.to != to:
		return syscall.EBUSY
	case p.Untidy(), d != nil && d.Stage != metawire.Stage_OPEN:
		return errBusy
	case d == nil:
		d = &departure{Transfer: metawire.Transfer{Top: op.Top, Begun: p.index}, mirror: newMirror(), to: to}
		d.addName(op.Top)
		p.departures = append(p.departures, d)
	}
	d.Touched = p.machine.clock
	if d.parcel != nil && bytes.Equal(op.Delivered, d.Digest) {
		d.parcel = nil
	}
	if d.parcel == nil && !d.isPacked() {
		d.parcel = p.pack(d)
		d.Digest = digestOf(d.parcel)
	}
	if op.Seal {
		d.sealer = c.Who.Client
		p.claimGrants(d)
	}
	d.grants = p.grantsOver(d)
	return nil
}

func (d *departure) noteGrant(id metawire.GrantID) {
	if i, found := slices.BinarySearch(d.grants, id); !found {
		d.grants = slices.Insert(slices.Clip(d.grants), i, id)
	}
}

func (p *Partition) grantsOver(d *departure) []metawire.GrantID {
	return slices.DeleteFunc(slices.Clone(d.grants), func(id metawire.GrantID) bool { return p.grants[id] == nil })
}

func (p *Partition) claimGrants(d *departure) {
	for _, id := range d.grants {
		switch grant := p.grants[id]; {
		case grant == nil:
		case !p.clients[grant.Holder].Live:
			p.fence(p.clients[grant.Holder])
		case !grant.Recalled:
			grant.Recalled, p.machine.outcome.Announce = true, true
		}
	}
}

// unseal lifts a client's seal, if there is such a departure and seal.
func (d *departure) unseal(c *client) {
	if d != nil && d.sealer == c.Who.Client {
		d.sealer = 0
	}
}

func (p *Partition) dropSeals(c *client) {
	for _, d := range p.departures {
		d.unseal(c)
	}
}

// withholds reports whether a transfer keeps commands from an inode. A seal does so only once the
// grants are back, as a silent holder may take long.
func (p *Partition) withholds(number ino, exempt *departure) bool {
	for _, d := range p.departures {
		if (d.Stage == metawire.Stage_PROMISED || d != exempt && d.sealer != 0 && len(d.grants) == 0) && d.has(number) {
			return true
		}
	}
	return false
}

// isInTransit is true of an inode that may not be granted because of a transfer.
func (p *Partition) isInTransit(number ino) bool {
	_, waiting := p.waiting(number)
	return waiting != nil || slices.ContainsFunc(p.departures, func(d *departure) bool {
		return (d.Stage != metawire.Stage_OPEN || d.sealer != 0) && d.has(number)
	})
}
