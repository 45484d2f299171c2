package maintenance

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"globalfs/internal/metarpc"
	"globalfs/internal/partition"
	"globalfs/internal/wire/metawire"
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
	note := func(freed Freed, err error) {
		mu.Lock()
		defer mu.Unlock()
		if err == nil {
			report(freed)
		}
		failures = append(failures, err)
	}
	var jobs sync.WaitGroup
	for _, id := range c.partitions() {
		jobs.Go(func() {
			name := c.config.PartitionName(id)
			expired, err := ask(ctx, c, c.holders(id), metarpc.ExpireGarbage, &metawire.PartitionRequest{Partition: int16(id)})
			if err != nil {
				note(Freed{}, fmt.Errorf("partition %s: %w", name, err))
				return
			}
			for _, region := range c.holders(id) {
				jobs.Go(func() { note(c.sweep(ctx, id, region, expired.Vector)) })
			}
		})
	}
	jobs.Wait()
	return errors.Join(failures...)
}

func (c *Cluster) sweep(ctx context.Context, id, region partition.ID, vector []int64) (Freed, error) {
	freed := Freed{Partition: c.config.PartitionName(id), Region: c.config.PartitionName(region)}
	swept, err := ask(ctx, c, []partition.ID{region}, metarpc.Sweep, &metawire.PartitionRequest{Partition: int16(id), Vector: vector})
	if err != nil {
		return freed, fmt.Errorf("partition %s in %s: %w", freed.Partition, freed.Region, err)
	}
	freed.Blocks, freed.Bytes = uint64(swept.Blocks), uint64(swept.Bytes)
	return freed, nil
}
