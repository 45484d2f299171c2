// Package fsync shows what durability costs, by running the same work in each storage mode.
package fsync

import (
	"context"
	"errors"
	"fmt"
	"time"

	"globalfs/client"
	"globalfs/experiments/internal/cluster"
	"globalfs/experiments/internal/lab"
	"globalfs/experiments/internal/load"
	"globalfs/experiments/internal/report"
	"globalfs/experiments/internal/tree"
	"globalfs/internal/cluster/config"
)

const windows = 2 // for one measurement

var modes = []config.Storage{config.StorageSync, config.StorageAsync, config.StorageMemory}

// A workload makes the named directory in the local partition, and fills it with files of 1 KB.
type workload func(ctx context.Context, c *cluster.Cluster, dir string, window time.Duration) (load.Throughput, error)

var workloads = []struct {
	name string
	run  workload
}{
	{"mount, fsync of each file", throughMount(true)},
	{"mount, one fsync at the end", throughMount(false)},
	{"servers only, 1 worker", throughAPI(1)},
	{"servers only, 64 workers", throughAPI(64)},
}

type figures map[config.Storage]map[string]load.Throughput

// Run is the experiment.
func Run(ctx context.Context, l *lab.Lab) (*report.Report, error) {
	f := figures{}
	for _, mode := range modes {
		f[mode] = map[string]load.Throughput{}
		options := cluster.Options{Regions: 1, Flags: []string{"--storage", string(mode)}}
		err := cluster.With(ctx, l, options, func(ctx context.Context, c *cluster.Cluster) error {
			if durable := c.Status(ctx).Durable; durable != (mode == config.StorageSync) {
				return fmt.Errorf("with storage %s, the status says that durable is %t", mode, durable)
			}
			for i, w := range workloads {
				result, err := w.run(ctx, c, fmt.Sprint("d", i), windows*l.Window)
				if err != nil {
					return err
				}
				l.Progress("%s, %s: %s/s", mode, w.name, report.Number(result.Rate()))
				f[mode][w.name] = result
			}
			return nil
		})
		if err != nil {
			return f.page(l), err
		}
	}
	return f.page(l), nil
}

func throughMount(syncEach bool) workload {
	return func(ctx context.Context, c *cluster.Cluster, dir string, window time.Duration) (load.Throughput, error) {
		return (&tree.Directory{Path: c.LocalPath(dir), FileSize: tree.KB, SyncEach: syncEach}).FillFor(ctx, window)
	}
}

func throughAPI(workers int) workload {
	return func(ctx context.Context, c *cluster.Cluster, dir string, window time.Duration) (result load.Throughput, err error) {
		err = c.WithClient(ctx, cluster.Uncached(cluster.Home), func(files *client.Client) (err error) {
			creator := &tree.Creator{Client: files, Dir: "/" + cluster.Home + "/" + dir, FileSize: tree.KB}
			if err := files.Mkdir(ctx, creator.Dir, 0o755); err != nil {
				return err
			}
			result, err = creator.AddFor(ctx, workers, window)
			return errors.Join(err, creator.Verify(ctx, files))
		})
		return result, err
	}
}

func (f figures) page(l *lab.Lab) *report.Report {
	table := report.NewTable("Files/s", "sync", "async", "memory", "async to sync", "memory to sync")
	plot := report.Plot{Name: "rates", Title: "Creates with 1 KB, by storage mode", Unit: "files per second"}
	for _, w := range workloads {
		rate := func(mode config.Storage) float64 { return f[mode][w.name].Rate() }
		durable, async, memory := rate(config.StorageSync), rate(config.StorageAsync), rate(config.StorageMemory)
		table.Row(w.name, durable, async, memory, async/durable, memory/durable)
		for _, mode := range modes {
			plot.Add(string(mode), w.name, rate(mode))
		}
	}
	page := report.New("The cost of fsync", fmt.Sprintf("Files of 1 KB are created for %v in the local partition of `dev --regions 1`, once for each "+
		"`--storage`. On the mount, one process does that. *Servers only* is a Go API client with `NoCache` and `NoDelegations`. "+
		"`async` and `memory` give up durability, and the run checks that `status` says so. No target counts with them.", windows*l.Window), f)
	page.Table(table)
	page.Plot(plot)
	return page
}
