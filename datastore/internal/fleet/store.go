package fleet

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"

	"globalfs/datastore/block"
	"globalfs/internal/rpc"
	"globalfs/internal/wire/blockwire"
	"globalfs/partition"
)

var errAllLeaving = errors.New("every region that keeps blocks is leaving")

// Store puts a batch, of at least one block and all of one class, in all the regions that keep it at once. It returns
// when enough of them hold it durably. The other copies follow in the background, and keep using blocks.
// With stampOnly the blocks have no bytes, and it fails with rpc.CodeLacking if too few copies are there.
func (v *View) Store(ctx context.Context, p partition.ID, blocks []*blockwire.Block, wait Wait, stampOnly bool) error {
	takers := v.takers(p, block.Name(blocks[0].Name))
	err := v.storeIn(ctx, takers, p, blocks, wait, stampOnly)
	if all := v.Keepers(p); len(takers) < len(all) && HasCode(err, rpc.CodeNoSpace) {
		return v.storeIn(ctx, all, p, blocks, wait, stampOnly) // any other may stand in for a full one
	}
	return err
}

func (v *View) storeIn(ctx context.Context, regions []*Region, p partition.ID, blocks []*blockwire.Block, wait Wait, stampOnly bool) error {
	request := v.newPut(int16(p), blocks, v.Version, wait)
	// Without a receipt here, the copies that are not waited for would depend on this process.
	request.HandsOver = len(regions) > wait.Regions && regions[0] != v.Own
	if request.StampOnly = stampOnly; len(regions) > 1 {
		request.Duty = blockwire.Duty_CLUSTER
	}
	return v.store(ctx, request, regions, wait.Regions, func(r *Region) bool { return r.retains(p) })
}

// StoreHere makes the own region's copies of a put from another. The nodes judge it by the older of two views.
func (v *View) StoreHere(ctx context.Context, relayed *blockwire.PutRequest) error {
	var wait Wait
	if relayed.Quorum != nil {
		wait = Wait{Regions: int(relayed.Quorum.Regions), Copies: min(int(relayed.Quorum.Copies), len(v.Own.Members))}
	}
	request := v.newPut(relayed.Partition, relayed.Blocks, min(v.Version, relayed.Version), wait)
	request.StampOnly = relayed.StampOnly
	if request.HandsOver = relayed.HandsOver && partition.ID(relayed.Partition) == partition.Global; request.HandsOver {
		request.Duty = blockwire.Duty_CLUSTER
	}
	return v.store(ctx, request, []*Region{v.Own}, 1, func(*Region) bool { return true })
}

func (v *View) newPut(p int16, blocks []*blockwire.Block, version int64, wait Wait) *blockwire.PutRequest {
	quorum := &blockwire.Quorum{Regions: int8(min(wait.Regions, math.MaxInt8)), Copies: int16(wait.Copies)}
	if v.Own != nil {
		quorum.Datacenters = int8(v.Own.DatacentersFor(block.Name(blocks[0].Name).Class()))
	}
	return &blockwire.PutRequest{Partition: p, Blocks: blocks, Duty: blockwire.Duty_REGION, Version: version, Quorum: quorum}
}

// verdict says whether a region holds a batch.
type verdict struct {
	region *Region
	err    error
}

// store waits for enough of the regions that count.
func (v *View) store(ctx context.Context, request *blockwire.PutRequest, regions []*Region, enough int, counts func(*Region) bool) error {
	hopeful := 0
	for _, region := range regions {
		if counts(region) {
			hopeful++
		}
	}
	if hopeful < enough {
		return errAllLeaving
	}
	needed, done := context.WithCancel(v.fleet.life)
	defer done()
	verdicts := make(chan verdict, len(regions))
	if !v.fleet.background(func() { v.spread(needed, request, regions, verdicts) }) {
		return ErrClosed
	}
	var failures []error
	for durable := 0; durable < enough; {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case said := <-verdicts:
			if !counts(said.region) {
				continue
			}
			if said.err == nil {
				durable++
			} else if failures = append(failures, said.err); hopeful-len(failures) < enough {
				return errors.Join(failures...)
			}
		}
	}
	return nil
}

// spread gives one verdict for each region, and sees to it that missed copies become debts.
func (v *View) spread(needed context.Context, request *blockwire.PutRequest, regions []*Region, verdicts chan<- verdict) {
	failures := make([]error, len(regions))
	var relays sync.WaitGroup
	var local *copying
	for i, region := range regions {
		if region != v.Own {
			relays.Go(func() {
				if failures[i] = v.fleet.relay(needed, region, request, func() { verdicts <- verdict{region, nil} }); failures[i] != nil {
					verdicts <- verdict{region, failures[i]}
				}
			})
		}
	}
	if regions[0] == v.Own {
		local = v.newCopying(request)
		if failures[0] = local.run(needed, func() { verdicts <- verdict{v.Own, nil} }); failures[0] != nil {
			verdicts <- verdict{v.Own, failures[0]}
		}
	}
	relays.Wait()

	var missed []*blockwire.Creditor
	var holder *Region // the first that stays, so the own one if it can be
	for i, region := range regions {
		if failures[i] != nil {
			missed = append(missed, &blockwire.Creditor{Region: int16(region.ID)})
		} else if holder == nil && !region.Leaving {
			holder = region
		}
	}
	if local != nil {
		for i := 0; request.HandsOver && i < len(v.Others); i++ {
			missed = append(missed, &blockwire.Creditor{Region: int16(v.Others[i].ID)})
		}
		local.settle(missed)
	}
	if holder != nil && holder != v.Own && len(missed) > 0 {
		v.fleet.passOnDuty(holder, request)
	}
}

// relay sends the batch over the WAN to one node, and to the next only if that one fails or is silent.
// Like copying.run, it returns an error exactly if it has not called durable.
func (f *Fleet) relay(needed context.Context, region *Region, request *blockwire.PutRequest, durable func()) error {
	ctx, cancel := context.WithCancel(f.life)
	defer cancel()
	needed, cancelWaits := context.WithCancel(needed)
	defer cancelWaits()
	nodes := region.Route(partition.ID(request.Partition), block.Name(request.Blocks[0].Name)).Nodes
	failures := make([]error, len(nodes))
	var calls sync.WaitGroup
	var succeeded sync.Once
	for i, node := range nodes {
		if ctx.Err() != nil && i > 0 {
			break
		}
		next := make(chan struct{})
		moveOn := sync.OnceFunc(func() { close(next) })
		calls.Go(func() {
			defer moveOn()
			_, failures[i] = write(ctx, needed, region.Members[node], blockwire.Relay, request, moveOn)
			if failures[i] == nil {
				succeeded.Do(durable)
			} else if code := rpc.CodeOf(failures[i]); code != rpc.CodeInvalid && code != rpc.CodeNoSpace && code != rpc.CodeLacking {
				return
			}
			cancel() // no other node would do better
			cancelWaits()
		})
		<-next
	}
	calls.Wait()
	var err error
	succeeded.Do(func() { err = fmt.Errorf("region %s: %w", region.Name, errors.Join(failures...)) })
	return err
}

// passOnDuty has a region that holds the batch answer for the other regions, as the own one can't.
func (f *Fleet) passOnDuty(holder *Region, request *blockwire.PutRequest) {
	offer := &blockwire.OfferRequest{Partition: request.Partition, Duty: blockwire.Duty_CLUSTER, Version: request.Version}
	for _, b := range request.Blocks {
		offer.Names, offer.Stamps = append(offer.Names, b.Name...), append(offer.Stamps, b.Stamp)
	}
	nobodyWaits, cancel := context.WithCancel(f.life)
	cancel()
	var calls sync.WaitGroup
	defer calls.Wait()
	for _, m := range holder.Members {
		calls.Go(func() {
			// It counts as the put that it keeps in memory. Any holder that gets it will do.
			_ = m.call(f.life, nobodyWaits, m.puts, weightOf(request), func() {}, func(ctx context.Context) error {
				_, err := blockwire.Offer.Call(ctx, m.puts.peer, offer)
				return err
			})
		})
	}
}

// HasCode reports whether any of the nodes behind an error of Store answered with the code.
func HasCode(err error, code rpc.Code) bool {
	for ; err != nil; err = errors.Unwrap(err) {
		if joined, ok := err.(interface{ Unwrap() []error }); ok {
			return slices.ContainsFunc(joined.Unwrap(), func(cause error) bool { return HasCode(cause, code) })
		}
		if rpc.CodeOf(err) == code {
			return true
		}
	}
	return false
}

// IsRefusal reports whether most of the nodes behind an error of Store have refused the put. Fewer may be at
// fault themselves, and a later try may do without them.
func IsRefusal(err error) bool { return refusalLead(err) > 0 }

// refusalLead counts the refusals, less the other failures.
func refusalLead(err error) (lead int) {
	for ; err != nil; err = errors.Unwrap(err) {
		if joined, ok := err.(interface{ Unwrap() []error }); ok {
			for _, cause := range joined.Unwrap() {
				lead += refusalLead(cause)
			}
			return lead
		}
		if answer, ok := err.(*rpc.Error); ok && (answer.Code == rpc.CodeInvalid || answer.Code == rpc.CodeDenied) { //nolint:errorlint // this is the walk
			return 1
		}
	}
	return -1
}
