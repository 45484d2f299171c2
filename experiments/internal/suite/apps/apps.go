// Package apps runs small applications through a region's loss and return, with and without cues.
// An application is told its directory's path in each region, and nothing else differs between its two runs.
package apps

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"time"

	"globalfs/experiments/internal/cluster"
	"globalfs/experiments/internal/lab"
	"globalfs/experiments/internal/report"
	"globalfs/internal/dev/devdir"
)

// The region that is lost leads the global ring, so the others must hold an election too.
const lostRegion = cluster.Home

// application is one of the experiments.
type application struct {
	name, title, method string
	dir, cues           string
	step                time.Duration // over which the plotted rates are taken
	// run starts the programs, calls play, and ends them.
	run func(context.Context, *trial) error
	// judge adds the targets, which are for the run with cues.
	judge func(targets *report.Table, cued *outcome)
}

// trial is one run of an application, on a cluster of its own.
type trial struct {
	*cluster.Cluster
	*outcome
	lab       *lab.Lab
	dir, cues string
	step      time.Duration
}

// outcome is how a trial went. Its times are in seconds from the cut.
type outcome struct {
	Name       string      `json:"name"`
	Path       string      `json:"path"`
	Began      float64     `json:"began_at"`
	Healed     float64     `json:"healed_at"`
	Ended      float64     `json:"ended_at"`
	Step       float64     `json:"rates_step"`
	Activities []*activity `json:"activities"`
	Merge      *merge      `json:"merge,omitempty"`
	Audit      *audit      `json:"audit,omitempty"`
	// Fills are the origin's requests while each region in turn asked for the first pages.
	Fills int `json:"cache_fills,omitempty"`
}

// merge is what the mounts' journals have done together.
type merge struct {
	Updates   int `json:"updates"`
	Conflicts int `json:"conflicts"`
	// Overtime is how long they went on after the programs had ended, in seconds.
	Overtime float64 `json:"overtime"`
}

func (a application) compare(ctx context.Context, l *lab.Lab) (*report.Report, error) {
	plain, cued := &outcome{Name: "without cues"}, &outcome{Name: "with cues"}
	plainErr := a.try(ctx, l, plain, "")
	if ctx.Err() != nil {
		return nil, plainErr
	}
	err := errors.Join(plainErr, a.try(ctx, l, cued, a.cues))
	if plain.Activities == nil || cued.Activities == nil {
		return nil, err
	}
	return a.page(plain, cued), err
}

func (a application) try(ctx context.Context, l *lab.Lab, o *outcome, cues string) error {
	o.Path = filepath.Join("/gfs", cues, a.dir)
	l.Progress("%s: %s", o.Name, o.Path)
	logs := filepath.Join(l.Out, a.name+"-"+o.slug()+"-logs")
	err := cluster.With(ctx, l, cluster.Options{Regions: 3}, func(ctx context.Context, c *cluster.Cluster) error {
		if _, err := c.MakeDir(cluster.Global, a.dir); err != nil {
			return err
		}
		err := a.run(ctx, &trial{Cluster: c, outcome: o, lab: l, dir: a.dir, cues: cues, step: a.step})
		if err == nil {
			err = c.Run(ctx, "fsck")
		}
		return c.Judge(err, logs)
	})
	if err != nil {
		return fmt.Errorf("%s: %w", o.Name, err)
	}
	return nil
}

// path returns what the application's configuration says in a region.
func (t *trial) path(region string) string { return t.Cluster.Path(region, t.cues, t.dir) }

// localDir makes a directory for what a program keeps outside the file system.
func (t *trial) localDir(name string) (string, error) {
	dir := t.Dir.Join("programs", name)
	return dir, os.MkdirAll(dir, 0o755)
}

// play keeps the activities going through the region's loss and return. Then it waits for the attempts under way, and for the journals.
func (t *trial) play(ctx context.Context, activities ...*activity) error {
	seconds := func(full, quick int) time.Duration { return time.Duration(t.lab.Size(full, quick)) * time.Second }
	before := seconds(8, 2)
	cut := time.Now().Add(before)
	playing, stop := context.WithCancel(ctx)
	var running sync.WaitGroup
	for _, a := range activities {
		running.Go(func() { a.run(ctx, playing) })
	}
	err := errors.Join(lab.Pause(ctx, before), t.Fault(ctx, devdir.Cut, lostRegion), lab.Pause(ctx, seconds(20, 6)))
	healed := time.Now()
	err = errors.Join(err, t.Fault(ctx, devdir.Heal, lostRegion), lab.Pause(ctx, seconds(12, 2)))
	ended := time.Now()
	stop()
	if running.Wait(); err != nil {
		return err
	}
	t.Began, t.Healed, t.Ended = -before.Seconds(), healed.Sub(cut).Seconds(), ended.Sub(cut).Seconds()
	for _, a := range activities {
		if failure := a.summarize(moments{cut.Add(-before), cut, healed, ended}, t.step); failure != nil {
			t.lab.Progress("%s in %s: %d failed, the first with: %v", a.What, a.Where, a.Failed, failure)
		}
	}
	t.Step, t.Activities = t.step.Seconds(), activities
	return t.awaitMerge(ctx)
}

func (t *trial) awaitMerge(ctx context.Context) error {
	began := time.Now()
	return lab.Await(ctx, func() error {
		var m merge
		for _, region := range t.Regions() {
			stats, err := cluster.MountStats(t.Cluster.Path(region))
			if err != nil {
				return err
			} else if stats.Waiting > 0 {
				return fmt.Errorf("%d updates still wait in the journal of %s, and %d of them were refused", stats.Waiting, region, stats.Refused)
			}
			m.Updates, m.Conflicts = m.Updates+int(stats.Merged), m.Conflicts+int(stats.Conflicts)
		}
		m.Overtime, t.Merge = time.Since(began).Seconds(), &m
		return nil
	})
}
