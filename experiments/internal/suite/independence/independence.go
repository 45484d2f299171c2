// Package independence shows what a region needs of the WAN, and what an idle cluster costs.
package independence

import (
	"context"
	"errors"
	"fmt"
	"time"

	"globalfs/experiments/internal/cluster"
	"globalfs/experiments/internal/lab"
	"globalfs/experiments/internal/load"
	"globalfs/experiments/internal/report"
	"globalfs/experiments/internal/tree"
	"globalfs/internal/dev/devdir"
)

const (
	fsyncRuns = 3
	// Heartbeats cross the WAN all the time, and their number in a window varies a little.
	mostWANRatio = 1.1
)

// period is what the cluster of three regions did over some time.
type period struct {
	Seconds  float64       `json:"seconds"`
	WANBytes int64         `json:"wan_bytes"`
	NodeCPU  time.Duration `json:"node_cpu_ns"`
	MountCPU time.Duration `json:"mount_cpu_ns"`
}

func (p period) wanRate() float64                  { return float64(p.WANBytes) / p.Seconds }
func (p period) percent(cpu time.Duration) float64 { return 100 * cpu.Seconds() / p.Seconds }

type figures struct {
	Idle       period            `json:"idle"`
	Working    period            `json:"working"`
	Work       load.Throughput   `json:"work"`
	FsyncOne   []load.Throughput `json:"fsync_one_region"`
	FsyncThree []load.Throughput `json:"fsync_three_regions"`
	ColdWalk   coldWalk          `json:"cold_walk"`
}

// Run is the experiment.
func Run(ctx context.Context, l *lab.Lab) (*report.Report, error) {
	f := &figures{}
	err := cluster.With(ctx, l, cluster.Options{Regions: 1}, func(ctx context.Context, c *cluster.Cluster) (err error) {
		f.FsyncOne, err = timeFsyncs(ctx, l, c)
		return err
	})
	if err == nil {
		err = cluster.With(ctx, l, cluster.Options{Regions: 3}, func(ctx context.Context, c *cluster.Cluster) error { return f.measure(ctx, l, c) })
	}
	if err != nil {
		return nil, err
	}
	return f.page(), nil
}

func (f *figures) measure(ctx context.Context, l *lab.Lab, c *cluster.Cluster) (err error) {
	l.Progress("three regions, idle")
	// The handshakes of the start must not count as idle traffic.
	if err := errors.Join(c.AwaitHealthy(ctx), lab.Pause(ctx, 3*time.Second)); err != nil {
		return err
	}
	if f.Idle, err = observe(ctx, c, func() error { return lab.Pause(ctx, 5*l.Window) }); err != nil {
		return err
	}
	if f.FsyncThree, err = timeFsyncs(ctx, l, c); err != nil {
		return err
	}
	l.Progress("WAN traffic during local work")
	f.Working, err = observe(ctx, c, func() (err error) {
		f.Work, err = (&tree.Directory{Path: c.LocalPath("work"), FileSize: tree.KB}).FillFor(ctx, 5*l.Window)
		return err
	})
	if err == nil {
		f.ColdWalk, err = walkCutOff(ctx, l, c)
	}
	return err
}

func timeFsyncs(ctx context.Context, l *lab.Lab, c *cluster.Cluster) (runs []load.Throughput, err error) {
	l.Progress("local fsyncs; regions: %d", len(c.Config.Regions))
	runs = make([]load.Throughput, fsyncRuns)
	for i := 0; i < fsyncRuns && err == nil; i++ {
		dir := tree.Directory{Path: c.LocalPath(fmt.Sprint("fsync", i)), FileSize: tree.KB, SyncEach: true}
		runs[i], err = dir.FillFor(ctx, l.Window)
	}
	return runs, err
}

func observe(ctx context.Context, c *cluster.Cluster, during func() error) (period, error) {
	var mounts []string
	for _, region := range c.Config.Regions {
		mounts = append(mounts, devdir.MountName(region.Name))
	}
	totals := func() (period, error) {
		bytes, errWAN := c.WANBytes(ctx, cluster.Home)
		ofNodes, errNodes := c.Usage(c.Config.NodeNames()...)
		ofMounts, errMounts := c.Usage(mounts...)
		return period{WANBytes: bytes, NodeCPU: ofNodes.CPU, MountCPU: ofMounts.CPU}, errors.Join(errWAN, errNodes, errMounts)
	}
	before, errBefore := totals()
	start := time.Now()
	err := during()
	seconds := time.Since(start).Seconds()
	after, errAfter := totals()
	return period{seconds, after.WANBytes - before.WANBytes, after.NodeCPU - before.NodeCPU, after.MountCPU - before.MountCPU},
		errors.Join(errBefore, err, errAfter)
}

func (f *figures) page() *report.Report {
	one, three := load.MedianRate(f.FsyncOne), load.MedianRate(f.FsyncThree)
	targets := report.NewTargetTable()
	targets.Judge("WAN traffic, local work to idle", f.Working.wanRate()/f.Idle.wanRate(), report.AtMost(mostWANRatio))
	targets.Judge("Local fsync1k, three regions to one", three/one, report.AtLeast(0.7))
	targets.Judge("Nine idle nodes, % of a core", f.Idle.percent(f.Idle.NodeCPU), report.AtMost(10))
	targets.Judge("Slowest file of the cold walk, in round trips to the nearest region", f.ColdWalk.slowestInRoundTrips(), report.AtMost(1))

	details := report.NewTable("Figure", "Measured")
	details.Row("WAN bytes/s, idle", f.Idle.wanRate())
	details.Row("WAN bytes/s, during local work", f.Working.wanRate())
	details.Row("Files written in that work", f.Work.Operations)
	details.Row("WAN bytes above idle, per file", (f.Working.wanRate()-f.Idle.wanRate())*f.Working.Seconds/float64(f.Work.Operations))
	details.Row("Local fsync1k with one region, files/s", one)
	details.Row("Local fsync1k with three regions, files/s", three)
	details.Row("Three idle mounts, % of a core", f.Idle.percent(f.Idle.MountCPU))
	details.Row("Files read and checked with the WAN cut", f.ColdWalk.Walk.Operations)
	details.Row("That walk, files/s", f.ColdWalk.Walk.Rate())

	page := report.New("Independence", fmt.Sprintf("All work goes through mounts. The WAN bytes are those on %s's link, in and out: "+
		"for %.1f s of idling, when they are heartbeats, and for as long while one process there creates local files of 1 KB. "+
		"fsync1k creates, writes and fsyncs one such file after another; each rate is the median of %d. "+
		"For the cold walk, %[1]s writes a global tree. Once it has given back its grants and every block has its copies, the link of %[4]s is cut, "+
		"and that region's mount reads the tree for the first time. Any call that needed the WAN would fail or wait for a timeout.",
		cluster.Home, f.Idle.Seconds, fsyncRuns, reader), f)
	page.Table(targets)
	page.Table(details)
	return page
}
