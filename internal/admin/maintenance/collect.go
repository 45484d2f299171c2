package maintenance

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/metarpc"
	"globalfs/partition"
)

// Freed is what a collection deleted of one partition in one region, counting every copy.
type Freed struct {
	Partition, Region string
	Blocks, Bytes     uint64
}

// Collect frees what was deleted before the call, and returns when the space is free. It collects all
// that it can reach, and then returns an error for the rest. Report is called by one goroutine at a time.
func (c *Cluster) Collect(ctx context.Context, report func(Freed)) error {
	var mu sync.Mutex
	var failures []error
	var finished int
	note := func(freed Freed, sweeps int, err error) {
		mu.Lock()
		defer mu.Unlock()
		if c.Meter.Clear(); err == nil {
			report(freed)
		}
		failures, finished = append(failures, err), finished+sweeps
	}
	var jobs sync.WaitGroup
	for _, id := range c.partitions() {
		jobs.Go(func() {
			name := c.config.PartitionName(id)
			expired, err := ask(ctx, c, c.holders(id), metarpc.ExpireGarbage, &metawire.PartitionRequest{Partition: int16(id)})
			if err != nil {
				note(Freed{}, len(c.holders(id)), fmt.Errorf("partition %s: %w", name, err))
				return
			}
			for _, region := range c.holders(id) {
				jobs.Go(func() {
					freed, err := c.sweep(ctx, id, region, expired.Vector)
					note(freed, 1, err)
				})
			}
		})
	}
	over := make(chan struct{})
	go func() { jobs.Wait(); close(over) }()
	for start := time.Now(); ; {
		select {
		case <-over:
			return errors.Join(failures...)
		case <-time.After(time.Second / 4):
		}
		mu.Lock()
		// Each region sweeps the global partition and its own.
		c.Meter.Show("%d of %d sweeps done after %s", finished, 2*len(c.config.Regions), time.Since(start).Round(time.Second))
		mu.Unlock()
	}
}

func (c *Cluster) sweep(ctx context.Context, id, region partition.ID, vector []int64) (Freed, error) {
	freed := Freed{Partition: c.config.PartitionName(id), Region: c.config.PartitionName(region)}
	if c.OnSweep != nil {
		defer c.OnSweep(freed.Region)()
	}
	swept, err := ask(ctx, c, []partition.ID{region}, metarpc.Sweep, &metawire.PartitionRequest{Partition: int16(id), Vector: vector})
	if err != nil {
		return freed, fmt.Errorf("partition %s in %s: %w", freed.Partition, freed.Region, err)
	}
	freed.Blocks, freed.Bytes = uint64(swept.Blocks), uint64(swept.Bytes)
	return freed, nil
}
