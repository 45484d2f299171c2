// Package blocks measures the datastore by itself, without any metadata.
package blocks

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"time"

	"globalfs/datastore"
	"globalfs/datastore/block"
	"globalfs/experiments/internal/cluster"
	"globalfs/experiments/internal/lab"
	"globalfs/experiments/internal/load"
	"globalfs/experiments/internal/report"
	"globalfs/experiments/internal/tree"
	"globalfs/internal/cluster/config"
	"globalfs/partition"
)

const (
	nearWorkers = 64
	farWorkers  = 512 // it takes many to keep the nodes busy across the WAN
)

type result struct {
	Operation  string `json:"operation"`
	Partition  string `json:"partition"`
	BlockBytes int    `json:"block_bytes"`
	load.Profile
}

// Run is the experiment.
func Run(ctx context.Context, l *lab.Lab) (*report.Report, error) {
	var results []result
	err := cluster.With(ctx, l, cluster.Options{Regions: 3}, func(ctx context.Context, c *cluster.Cluster) error {
		home := c.Config.Regions[0].ID
		store := datastore.NewClient(config.NewLive(c.Config), home, c.Credentials)
		defer store.Close()
		for _, id := range []partition.ID{home, partition.Global} {
			for _, size := range []int{tree.KB, 32 * tree.KB} {
				kind := map[bool]string{false: "local", true: "global"}[id == partition.Global]
				l.Progress("%s blocks of %d KB", kind, size/tree.KB)
				t := trial{cluster: c, store: store, partition: id, size: size}
				puts, gets, err := t.measure(ctx, l.Window)
				if err != nil {
					return err
				}
				results = append(results, result{"put", kind, size, puts}, result{"get", kind, size, gets})
			}
		}
		return nil
	})
	return page(l, results), err
}

type trial struct {
	cluster   *cluster.Cluster
	store     *datastore.Client
	partition partition.ID
	size      int
	made      atomic.Int64
}

func (t *trial) put(ctx context.Context) (block.Name, error) {
	b := block.New(block.Key{}, tree.Content(fmt.Sprint("block ", t.made.Add(1)), t.size))
	return b.Name, t.store.Put(ctx, t.partition, 1, []block.Block{b})
}

// get relies on the datastore to check the bytes against the name.
func (t *trial) get(ctx context.Context, name block.Name) error {
	got, err := t.store.Get(ctx, t.partition, []block.Name{name})
	if err == nil && (len(got) != 1 || got[0].Name != name || len(got[0].Data) != t.size) {
		err = fmt.Errorf("a get of %v returned something else", name)
	}
	return err
}

func (t *trial) measure(ctx context.Context, window time.Duration) (puts, gets load.Profile, err error) {
	workers := nearWorkers
	if t.partition == partition.Global {
		workers = farWorkers
	}
	// This opens the connections.
	if err := load.Each(nearWorkers, func(int) error { _, err := t.put(ctx); return err }); err != nil {
		return puts, gets, err
	}
	stored := make([][]block.Name, workers)
	puts, err = load.Load{Workers: workers, Do: func(worker int) error {
		name, err := t.put(ctx)
		stored[worker] = append(stored[worker], name)
		return err
	}}.Profile(ctx, window)
	if err == nil {
		err = t.cluster.AwaitHealthy(ctx)
	}
	if err != nil {
		return puts, gets, err
	}
	names := slices.Concat(stored...)
	gets, err = load.Load{Workers: nearWorkers, Do: func(int) error { return t.get(ctx, names[rand.N(len(names))]) }}.Profile(ctx, window)
	return puts, gets, err
}

func page(l *lab.Lab, results []result) *report.Report {
	table := report.NewTable("Operation", "Workers", "Peak, ops/s", "Peak, MiB/s", "Median, ms", "99th percentile, ms", "Samples")
	plot := report.Plot{Name: "throughput", Title: "Peak throughput of the datastore", Unit: "blocks per second"}
	for _, r := range results {
		name := fmt.Sprintf("%s %d KB", r.Operation, r.BlockBytes/tree.KB)
		table.Row(name+", "+r.Partition, r.Workers, r.Peak.Rate(), r.Peak.Rate()*float64(r.BlockBytes)/(1<<20), r.AtHalf.Median, r.AtHalf.P99, r.AtHalf.Samples)
		plot.Add(r.Partition, name, r.Peak.Rate())
	}
	page := report.New("The datastore's puts and gets", fmt.Sprintf("One datastore client in %s, of three regions with WAN delay, puts and gets "+
		"one block per call. A put makes and names a new block, and returns when that is fsynced in two datacenters; for the global partition, of two regions. "+
		"Gets choose at random among those blocks, which the nodes' kernel still caches, and verify them. %s Each measurement lasts %v.",
		cluster.Home, load.ProfileMethod, l.Window), results)
	page.Table(table)
	page.Plot(plot)
	return page
}
