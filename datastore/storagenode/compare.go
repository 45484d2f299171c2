package storagenode

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"

	"globalfs/datastore/block"
	"globalfs/datastore/internal/fleet"
	"globalfs/datastore/storagenode/internal/disk"
	"globalfs/internal/base/pace"
	"globalfs/internal/wire/blockwire"
	"globalfs/partition"
)

// Against the repair rate, a page of names counts as this many bytes.
const pageCost = 2 << 20

// Most comparisons find nothing. Until one does, it rests this many times as long as it works.
const comparisonRest = 15

// comparison is a walk over another node's blocks. After a failure it goes on where it was.
type comparison struct {
	with     *fleet.Member // changes only between terms
	dead     []int64
	position disk.Key
	failed   atomic.Bool
	lacking  atomic.Bool // it has met a block that should be here, or the members have changed
	// excused is set while the other node departs and does not answer. Nothing waits for it then.
	excused atomic.Bool
}

// compare fetches the blocks of another node that should be here too, and merges the stamps of the rest.
func (n *Node) compare(ctx context.Context, c *comparison) error {
	t := n.term()
	for n.filler.dueWith(c.with) == c {
		p := c.position.Partition
		reply, err := c.with.List(ctx, &blockwire.ListRequest{
			Partition: int16(p), Start: c.position.Name[:], Holder: int64(t.self.ID), Dead: c.dead, Version: t.Version,
		})
		if err != nil {
			return err
		}
		if reply.Version != t.Version {
			return errOtherTerm
		}
		page, next, err := parseListing(c.position, reply)
		if err != nil {
			return fmt.Errorf("node %s: %w", c.with.Name, err)
		}
		if err := n.takeIn(ctx, c, p, page); err != nil {
			return err
		}
		switch {
		case next != nil:
			c.position.Name = *next
			if err := n.repairPace.spend(ctx, pageCost, n.tuning.RepairRate); err != nil {
				return err
			}
		case p == partition.Global && c.with.Region == t.Own.ID:
			c.position = disk.Key{Partition: t.Own.ID}
		default:
			return nil
		}
	}
	return nil
}

var (
	errBadListing = errors.New("its listing is malformed")
	errOtherTerm  = errors.New("the other node knows another version of the cluster's members")
)

func parseListing(start disk.Key, reply *blockwire.ListReply) (page []disk.Listed, next *block.Name, err error) {
	if len(reply.Names) != len(reply.Stamps)*blockwire.NameSize {
		return nil, nil, errBadListing
	}
	if len(reply.Resume) > 0 {
		if len(reply.Resume) != blockwire.NameSize || bytes.Compare(reply.Resume, start.Name[:]) <= 0 {
			return nil, nil, errBadListing
		}
		next = (*block.Name)(reply.Resume)
	}
	for i, stamp := range reply.Stamps {
		key := disk.Key{Partition: start.Partition, Name: block.Name(reply.Names[i*blockwire.NameSize:])}
		page = append(page, disk.Listed{Key: key, Stamp: uint64(stamp)})
	}
	return page, next, nil
}

func (n *Node) takeIn(ctx context.Context, c *comparison, p partition.ID, page []disk.Listed) error {
	var lacking []disk.Listed
	var behind []block.Name
	var stamps []uint64
	work := pace.NewBackground(comparisonRest)
	for _, l := range page {
		if len(lacking) == 0 && !c.lacking.Load() && work.Rest(ctx) != nil {
			return ctx.Err()
		}
		switch stamp, err := n.store.Stamp(p, l.Name); {
		case errors.Is(err, disk.ErrAbsent):
			lacking = append(lacking, l)
		case err != nil:
			return err
		case stamp < l.Stamp:
			behind, stamps = append(behind, l.Name), append(stamps, l.Stamp)
		}
	}
	if len(behind) > 0 {
		if _, _, err := n.store.Restamp(p, behind, stamps, disk.NoDuty); err != nil {
			return err
		}
	}
	if len(lacking) == 0 {
		return nil
	}
	c.lacking.Store(true)
	defer n.noticeSurplus(p, len(lacking), func(i int) block.Name { return lacking[i].Name })
	// If the other node answers, what it does not send has been swept, or is on its list of damaged copies.
	silent, err := n.fetch(ctx, p, lacking)
	if err == nil && slices.Contains(silent, c.with) {
		return fmt.Errorf("node %s did not send the blocks that it listed", c.with.Name)
	}
	return err
}
