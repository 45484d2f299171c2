package state

import (
	"errors"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

// In a checkpoint, a partition's transfers follow all else of it.

func (d *departure) writeTo(out *pageWriter) {
	page := &out.page
	page.Departure = d.encode()
	out.flush()
	d.members.Ascend(func(member metawire.Member) bool {
		member.Changed, member.Obstacle = d.changed.Has(member.Ino), d.obstacles.Has(member.Ino)
		page.Members = append(page.Members, &member)
		return out.added(extentWeight + len(member.After))
	})
	out.addEntries(d.sent)
	for dir, entry := range d.changedNames.All() {
		page.ChangedNames = append(page.ChangedNames, &metawire.Slot{Dir: &metawire.Ref{Ino: dir}, Name: entry.Name})
		out.added(entryWeight + len(entry.Name))
	}
	for file, span := range d.changedSpans.All() {
		page.ChangedSpans = append(page.ChangedSpans, &metawire.Span{Ino: file, Start: span.Offset, Limit: span.End()})
		out.added(entryWeight)
	}
	out.flush()
}

func (a *arrival) writeTo(out *pageWriter) {
	out.page.Arrival = a.encode()
	out.flush()
	out.addStock(a.stock)
	out.flush()
}

// section restores the pages that follow the start of a partition or of a transfer.
type section func(*metawire.Page) error

var errTooManyTransfers = errors.New("there are too many transfers")

func (p *Partition) restoreDeparture(stored *metawire.Departure) section {
	d := &departure{Transfer: *stored.Transfer, mirror: newMirror(), to: partition.ID(stored.To), parcel: stored.Parcel, sealer: stored.Sealer, grants: stored.Grants}
	d.next, d.size = stored.NextMember, stored.Size
	p.departures = append(p.departures, d)
	return func(page *metawire.Page) error {
		if len(p.departures) > maxTransfers {
			return errTooManyTransfers
		}
		d.restorePage(page)
		return nil
	}
}

func (m *mirror) restorePage(page *metawire.Page) {
	for _, member := range page.Members {
		if member.Obstacle {
			m.obstacles.ReplaceOrInsert(member.Ino)
		}
		unsettled := member.Changed || member.Names <= 0
		if member.Changed, member.Obstacle = false, false; unsettled {
			m.keep(*member)
		} else {
			m.members.ReplaceOrInsert(*member)
		}
	}
	for _, record := range page.Contents {
		for _, entry := range record.Entries {
			m.sent.Set(record.Inode.Ino, *entry)
		}
	}
	for _, name := range page.ChangedNames {
		m.changedNames.Set(name.Dir.Ino, namespace.Entry{Name: name.Name})
	}
	for _, span := range page.ChangedSpans {
		m.changedSpans.Add(span.Ino, namespace.Extent{Offset: span.Start, Length: span.Limit - span.Start})
	}
}

func (p *Partition) restoreArrival(stored *metawire.Arrival) section {
	a := newArrival(*stored.Transfer)
	a.merged = position{stored.Merging, stored.After, stored.Offset}
	p.arrivals = append(p.arrivals, a)
	return func(page *metawire.Page) error {
		if len(p.arrivals) > maxTransfers {
			return errTooManyTransfers
		}
		for _, inode := range page.Inodes {
			if a.set(inode); a.Stage != metawire.Stage_COMMITTED {
				continue
			}
			if !p.knowsLockers(inode) {
				return errUnknownClient
			}
			p.indexLocks(nil, inode)
		}
		for _, record := range page.Contents {
			a.addContents(record)
		}
		return nil
	}
}
