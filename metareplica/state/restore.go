package state

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"

	"globalfs/internal/cluster/format"
	"globalfs/internal/wire"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

// Restore reads a checkpoint of a replica of the given region.
func Restore(r io.Reader, region partition.ID) (*Machine, error) {
	version, err := readUint32(r)
	if err != nil {
		return nil, err
	}
	m := New(region)
	m.format = format.Version(version)
	if err := m.format.Check("the metadata"); err != nil {
		return nil, err
	}
	var p *Partition
	var restore section
	for {
		page, err := readPage(r)
		if err != nil {
			return nil, fmt.Errorf("read the metadata: %w", err)
		}
		if page == nil {
			m.Local.lastArrival = m.Global.index
			return m, nil
		}
		if page.Tables != nil {
			p = m.Partition(partition.ID(page.Tables.Partition))
		}
		if p == nil {
			return nil, errors.New("the metadata is not this region's")
		}
		switch {
		case page.Tables != nil:
			restore = p.restorePage
		case page.Departure != nil:
			restore = p.restoreDeparture(page.Departure)
		case page.Arrival != nil:
			restore = p.restoreArrival(page.Arrival)
		}
		if err := restore(page); err != nil {
			return nil, fmt.Errorf("read the metadata: %w", err)
		}
	}
}

func readUint32(r io.Reader) (uint32, error) {
	var raw [4]byte
	_, err := io.ReadFull(r, raw[:])
	return binary.BigEndian.Uint32(raw[:]), err
}

func readPage(r io.Reader) (*metawire.Page, error) {
	size, err := readUint32(r)
	if err != nil || size == 0 {
		return nil, err
	}
	// The buffer grows with the bytes that are there, whatever the length says.
	data := bytes.NewBuffer(make([]byte, 0, min(size, 2*pageWeight)+bytes.MinRead))
	if _, err := io.CopyN(data, r, int64(size)); err != nil {
		return nil, err
	}
	page := &metawire.Page{}
	return page, wire.UnmarshalStored(data.Bytes(), page)
}

var errUnknownClient = errors.New("a lock or a grant belongs to no client")

func (p *Partition) restorePage(page *metawire.Page) error {
	if page.Tables != nil {
		if err := p.restoreTables(page.Tables); err != nil {
			return err
		}
	}
	for _, inode := range page.Inodes {
		if !p.knowsLockers(inode) {
			return errUnknownClient
		}
		p.store(inode)
	}
	for _, record := range page.Contents {
		p.addContents(record)
	}
	for _, orphan := range page.Orphans {
		p.orphans.ReplaceOrInsert(*orphan)
	}
	return nil
}

func (p *Partition) knowsLockers(inode *namespace.Inode) bool {
	return !slices.ContainsFunc(namespace.ExtraOf(inode).Locks, func(lock *namespace.Lock) bool { return p.clients[lock.Client] == nil })
}

// restoreTables adds one part of the tables.
func (p *Partition) restoreTables(tables *metawire.Tables) error {
	p.vector, p.nextIno, p.lastGrant = p.vector.Merge(tables.Vector), max(p.nextIno, tables.NextIno), max(p.lastGrant, tables.LastGrant)
	p.epoch, p.roster = max(p.epoch, tables.Epoch), cmp.Or(tables.Roster, p.roster)
	for _, stored := range tables.Clients {
		if c := p.clients[stored.Who.Client]; c != nil {
			c.Replies = append(c.Replies, stored.Replies...)
		} else {
			p.clients[stored.Who.Client] = newClient(stored)
		}
	}
	for _, grant := range tables.Grants {
		holder := p.clients[grant.Holder]
		if holder == nil {
			return errUnknownClient
		}
		p.grants[grant.ID], holder.grants[grant.ID] = grant, grant
	}
	for _, cut := range tables.Cuts {
		p.machine.cuts = append(p.machine.cuts, &Cut{Cut: *cut})
	}
	for _, mark := range tables.Contended {
		p.contended[mark.Ino] = mark.At
	}
	for _, promise := range tables.Promises {
		p.keepPromise(promise)
	}
	for _, pending := range tables.Moves {
		p.moves[pending.ID] = pending
	}
	return nil
}
