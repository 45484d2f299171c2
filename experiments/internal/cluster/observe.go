package cluster

import (
	"context"
	"fmt"
	"os"
	"strconv"
	"strings"

	"globalfs/experiments/internal/lab"
	"globalfs/experiments/internal/load"
	"globalfs/experiments/internal/process"
	"globalfs/fuseclient/control"
	"globalfs/internal/admin/status"
	"globalfs/internal/clientcore"
	"globalfs/internal/dev/devdir"
	"globalfs/internal/dev/wan"
	"globalfs/partition"
)

// Fault acts on some processes or regions at once, and returns when that has taken effect.
func (c *Cluster) Fault(ctx context.Context, action devdir.Action, targets ...string) error {
	return load.Each(len(targets), func(i int) error { return c.Dir.Ask(ctx, devdir.Request{Action: action, Target: targets[i]}, nil) })
}

// WANBytes returns what has crossed a region's link, in both directions together.
func (c *Cluster) WANBytes(ctx context.Context, region string) (int64, error) {
	var counts map[string]wan.Traffic
	err := c.Dir.Ask(ctx, devdir.Request{Action: devdir.Count}, &counts)
	return int64(counts[region].Sent + counts[region].Received), err
}

// Usage returns what the named nodes and mounts have spent together.
func (c *Cluster) Usage(names ...string) (process.Usage, error) {
	pids := make([]int, len(names))
	for i, name := range names {
		text, err := os.ReadFile(c.Dir.PidFile(name))
		if err == nil {
			pids[i], err = strconv.Atoi(strings.TrimSpace(string(text)))
		}
		if err != nil {
			return process.Usage{}, fmt.Errorf("%s does not run: %w", name, err)
		}
	}
	return process.UsageOf(pids...)
}

// Status asks every node how it is.
func (c *Cluster) Status(ctx context.Context) status.Report {
	return status.Collect(ctx, c.Config, c.Credentials, partition.Global)
}

// AwaitHealthy waits until every node has caught up and every block has all its copies.
func (c *Cluster) AwaitHealthy(ctx context.Context) error {
	return lab.Await(ctx, func() error {
		if report := c.Status(ctx); !report.Healthy {
			return fmt.Errorf("the cluster is not healthy: %s", strings.Join(report.Problems, "; "))
		}
		return nil
	})
}

// MountStats returns what "globalfs stats" shows.
func MountStats(mountpoint string) (stats clientcore.Stats, err error) {
	err = control.Get(mountpoint, control.StatsXattr, &stats)
	return stats, err
}
