package datastore

import (
	"context"
	"errors"
	"fmt"
	"math"
	"sync"

	"globalfs/datastore/internal/fleet"
	"globalfs/internal/wire/blockwire"
	"globalfs/partition"
)

// Usage is space as a user can fill it: each byte counts once, however many copies it has.
type Usage struct{ TotalBytes, FreeBytes uint64 }

// Usage returns the space of the partition's region; for the global partition, of the own region.
// A region is as full as its fullest node. Nodes that are down or leaving are left out.
func (c *Client) Usage(ctx context.Context, p partition.ID) (usage Usage, err error) {
	err = c.withView(p, func(v *fleet.View) (err error) {
		usage, err = usageOf(ctx, v.Keepers(p)[0])
		return err
	})
	return usage, err
}

func usageOf(ctx context.Context, region *fleet.Region) (Usage, error) {
	replies := make([]*blockwire.SpaceReply, len(region.Members))
	failures := make([]error, len(region.Members))

	asking, stop := context.WithCancel(ctx)
	defer stop()
	var calls, prompt sync.WaitGroup
	answered := make(chan bool, len(region.Members))
	for i, m := range region.Members {
		if region.Drains(m) {
			answered <- false
			continue
		}
		prompt.Add(1)
		calls.Go(func() {
			waitNoLonger := sync.OnceFunc(prompt.Done)
			defer waitNoLonger()
			replies[i], failures[i] = m.Space(asking, waitNoLonger)
			answered <- failures[i] == nil
		})
	}
	prompt.Wait()
	for range region.Members {
		if <-answered {
			break
		}
	}
	stop()
	calls.Wait()

	total, free := math.Inf(1), math.Inf(1)
	for i, share := range region.Shares() {
		if failures[i] == nil && replies[i] != nil {
			total = min(total, float64(replies[i].TotalBytes)/share)
			free = min(free, float64(replies[i].FreeBytes)/share)
		}
	}
	if math.IsInf(total, 1) {
		return Usage{}, failure(ctx, ErrUnavailable, fmt.Errorf("region %s: %w", region.Name, errors.Join(failures...)))
	}
	return Usage{TotalBytes: uint64(math.Round(total)), FreeBytes: uint64(math.Round(free))}, nil
}
