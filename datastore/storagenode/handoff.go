package storagenode

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"globalfs/datastore/block"
	"globalfs/datastore/internal/fleet"
	"globalfs/datastore/storagenode/internal/disk"
	"globalfs/internal/rpc"
	"globalfs/internal/wire/blockwire"
	"globalfs/partition"
)

const (
	// Debts are delivered together until they have this many names.
	namesPerRound = 512

	minRetryPause = 50 * time.Millisecond
	maxRetryPause = time.Second
	// A creditor that is up but refuses, as when it is full, is sent the blocks again at each try.
	refusalPause = 5 * time.Second
)

// errExpected means that another holder is sending some blocks. The debt stands until they have arrived.
var errExpected = errors.New("another node is sending the blocks")

// handOff delivers the debts of one account, one batch at a time. It sleeps while there are none.
func (n *Node) handOff(ctx context.Context, a *account) {
	creditor := a.region.Name
	if a.member != nil {
		creditor = a.member.Name
	}
	pause, failing := minRetryPause, false
	for {
		err := n.deliverAll(ctx, a)
		if ctx.Err() != nil {
			return
		}
		if err == nil {
			if failing {
				n.log.Info("delivered the missed blocks", "to", creditor)
			}
			if pause, failing = minRetryPause, false; !await(ctx, a.grown) {
				return
			}
			continue
		}
		if !failing && !errors.Is(err, errExpected) {
			failing = true
			n.log.Warn("cannot deliver missed blocks yet", "to", creditor, "error", err)
		}
		if code := rpc.CodeOf(err); code != 0 && code != rpc.CodeUnavailable {
			pause = refusalPause
		}
		if !await(ctx, time.After(pause)) {
			return
		}
		pause = min(2*pause, maxRetryPause)
	}
}

func (n *Node) deliverAll(ctx context.Context, a *account) error {
	if a.stale.Swap(false) {
		if err := n.ledger.strikeOut(a); err != nil {
			a.stale.Store(true)
			return err
		}
	}
	var unfinished error
	for from := uint64(0); ; {
		var debts []disk.Note
		names, count := map[partition.ID][]block.Name{}, 0
		err := n.store.DebtsTo(a.creditor, from, func(debt disk.Note) bool {
			debts, from = append(debts, debt), debt.Number+1
			names[debt.Partition], count = append(names[debt.Partition], debt.Names...), count+len(debt.Names)
			return count < namesPerRound
		})
		if err != nil {
			return err
		} else if len(debts) == 0 {
			return unfinished
		}
		if err := n.deliverRound(ctx, a, names); errors.Is(err, errExpected) {
			unfinished = err
			continue
		} else if err != nil {
			return err
		}
		if err := n.store.Discharge(debts); err != nil {
			return err
		}
		n.ledger.count(debts, -1)
	}
}

// deliverRound gives a region's blocks to one home each, which then owes them to the other homes.
func (n *Node) deliverRound(ctx context.Context, a *account, names map[partition.ID][]block.Name) error {
	var unfinished error
	for p, names := range names {
		duty, byNode := blockwire.Duty_NONE, map[*fleet.Member][]block.Name{}
		if a.member != nil {
			// Homes that have taken the creditor's place fetch the rest by themselves.
			byNode[a.member] = slices.DeleteFunc(names, func(name block.Name) bool {
				return !slices.Contains(n.term().homesOf(p, name), a.member)
			})
		} else {
			duty = blockwire.Duty_REGION
			for _, name := range names {
				home := a.region.LiveHome(p, name)
				byNode[home] = append(byNode[home], name)
			}
		}
		for to, names := range byNode {
			for some := range slices.Chunk(names, namesPerRound) {
				if err := n.deliver(ctx, to, p, some, duty); errors.Is(err, errExpected) {
					unfinished = err
				} else if err != nil {
					return err
				}
			}
		}
	}
	return unfinished
}

// deliver offers blocks, which carries their stamps, and sends those that the node lacks.
func (n *Node) deliver(ctx context.Context, to *fleet.Member, p partition.ID, names []block.Name, duty blockwire.Duty) error {
	offer := &blockwire.OfferRequest{Partition: int16(p), Duty: duty, Version: n.term().Version}
	var offered []block.Name
	for _, name := range names {
		stamp, err := n.store.Stamp(p, name)
		if errors.Is(err, disk.ErrAbsent) {
			continue
		} else if err != nil {
			return err
		}
		offered, offer.Names, offer.Stamps = append(offered, name), append(offer.Names, name[:]...), append(offer.Stamps, int64(stamp))
	}
	if len(offered) == 0 {
		return nil
	}
	reply, err := to.Offer(ctx, offer)
	if err != nil {
		return err
	}
	if len(reply.Presence) != len(offered) {
		return fmt.Errorf("node %s gave %d answers for %d blocks", to.Name, len(reply.Presence), len(offered))
	}
	var lacking []block.Name
	for i, presence := range reply.Presence {
		if presence == blockwire.Presence_ABSENT {
			lacking = append(lacking, offered[i])
		}
	}
	if err := n.send(ctx, to, p, lacking, duty); err != nil {
		return err
	}
	if slices.Contains(reply.Presence, blockwire.Presence_EXPECTED) {
		return errExpected
	}
	return nil
}

// send leaves out a block whose copy here is damaged: its other holders owe it too.
func (n *Node) send(ctx context.Context, to *fleet.Member, p partition.ID, names []block.Name, duty blockwire.Duty) error {
	for len(names) > 0 {
		request := &blockwire.PutRequest{Partition: int16(p), Duty: duty, Version: n.term().Version}
		for size := 0; len(names) > 0 && size < blockwire.BatchBytes; names = names[1:] {
			key := disk.Key{Partition: p, Name: names[0]}
			b, err := n.readVerified(key, nil)
			if err != nil {
				if !errors.Is(err, disk.ErrAbsent) {
					n.reportDamage(key, err)
				}
				continue
			}
			request.Blocks, size = append(request.Blocks, blockwire.FromBlock(&b.Block, b.Stamp)), size+len(b.Data)
		}
		if len(request.Blocks) > 0 {
			if err := to.Put(ctx, request); err != nil {
				return err
			}
			if err := n.repairPace.spend(ctx, request.SizeHint(), n.tuning.RepairRate); err != nil {
				return err
			}
		}
	}
	return nil
}
