package fleet

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"globalfs/internal/block"
	"globalfs/internal/partition"
	"globalfs/internal/rpc"
	"globalfs/internal/wire/blockwire"
)

// Store puts a batch, of at least one block, in all the given regions at once. It returns when enough
// of them hold it durably. The other copies follow in the background, and keep using blocks.
func (f *Fleet) Store(ctx context.Context, p partition.ID, blocks []*blockwire.Block, regions []*Region, enough int) error {
	request := &blockwire.PutRequest{Partition: int16(p), Blocks: blocks, Duty: blockwire.Duty_REGION}
	if len(regions) > 1 {
		request.Duty = blockwire.Duty_CLUSTER
	}
	needed, done := context.WithCancel(f.life)
	defer done()
	verdicts := make(chan error, len(regions))
	if !f.background(func() { f.spread(needed, request, regions, verdicts) }) {
		return ErrClosed
	}
	var failures []error
	for durable := 0; durable < enough; {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case err := <-verdicts:
			if err == nil {
				durable++
			} else if failures = append(failures, err); len(regions)-len(failures) < enough {
				return errors.Join(failures...)
			}
		}
	}
	return nil
}

// spread gives one verdict for each region, and sees to it that missed copies become debts.
func (f *Fleet) spread(needed context.Context, request *blockwire.PutRequest, regions []*Region, verdicts chan<- error) {
	failures := make([]error, len(regions))
	var relays sync.WaitGroup
	var local *copying
	for i, region := range regions {
		if region != f.Own {
			relays.Go(func() {
				if failures[i] = f.relay(needed, region, request, func() { verdicts <- nil }); failures[i] != nil {
					verdicts <- failures[i]
				}
			})
		}
	}
	heldHere := false
	for i, region := range regions {
		if region == f.Own {
			local = f.newCopying(request)
			if failures[i] = local.run(needed, func() { heldHere = true; verdicts <- nil }); failures[i] != nil {
				verdicts <- failures[i]
			}
		}
	}
	relays.Wait()

	var missed []*blockwire.Creditor
	var holder *Region
	for i, region := range regions {
		if failures[i] == nil {
			holder = region
		} else {
			missed = append(missed, &blockwire.Creditor{Region: int16(region.ID)})
		}
	}
	if local != nil {
		local.settle(missed)
	}
	if !heldHere && holder != nil && len(missed) > 0 {
		f.passOnDuty(holder, request)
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
			} else if code := rpc.CodeOf(failures[i]); code != rpc.CodeInvalid && code != rpc.CodeNoSpace {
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
	offer := &blockwire.OfferRequest{Partition: request.Partition, Duty: blockwire.Duty_CLUSTER}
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
