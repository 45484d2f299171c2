// Package recovery times how long writes stall when a leader or a region is lost.
package recovery

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"globalfs/experiments/internal/cluster"
	"globalfs/experiments/internal/lab"
	"globalfs/experiments/internal/ledger"
	"globalfs/experiments/internal/report"
	"globalfs/internal/dev/devdir"
)

const (
	// What a trial shows before its fault, and after the cluster has caught up again.
	margin = 2 * time.Second
	step   = 500 * time.Millisecond
)

// victim is what a fault hits in a region.
type victim int

const (
	ownLeader victim = iota
	globalLeader
	wholeRegion
)

type scenario struct {
	name   string
	action devdir.Action
	region string
	victim victim
	lasts  time.Duration
	plot   string // the name of its plot, if it has one
}

var scenarios = []scenario{
	{"The leader of us-east is killed", devdir.Kill, "us-east", ownLeader, 4 * time.Second, "leader"},
	{"The global leader, in us-west, is killed", devdir.Kill, cluster.Home, globalLeader, 7 * time.Second, ""},
	{"The leader of eu-west is paused", devdir.Pause, "eu-west", ownLeader, 7 * time.Second, ""},
	{"us-west is cut off", devdir.Cut, cluster.Home, wholeRegion, 12 * time.Second, "cut"},
	{"us-east is cut off", devdir.Cut, "us-east", wholeRegion, 12 * time.Second, ""},
	{"All of us-west is killed", devdir.Kill, cluster.Home, wholeRegion, 12 * time.Second, "region"},
}

// trial is how one scenario went. Its times are in seconds.
type trial struct {
	scenario
	Name      string  `json:"name"`
	LedGlobal bool    `json:"led_global_ring"`
	Mended    float64 `json:"mended_at"`
	CaughtUp  float64 `json:"caught_up_at"`
	// The longest stall of the region's local writer, and of any global writer that the fault leaves in contact.
	LocalStall   float64         `json:"local_stall"`
	GlobalStall  float64         `json:"global_stall"`
	SlowestLocal float64         `json:"slowest_local_file"`
	Failures     int             `json:"failed_calls"`
	Series       []report.Series `json:"series"`
}

type figures struct {
	Trials   []trial      `json:"trials"`
	Verified ledger.Found `json:"verified"`
}

type experiment struct {
	*cluster.Cluster
	writers []*writer
}

// Run is the experiment.
func Run(ctx context.Context, l *lab.Lab) (*report.Report, error) {
	f := &figures{}
	err := cluster.With(ctx, l, cluster.Options{Regions: 3}, func(ctx context.Context, c *cluster.Cluster) error {
		return c.Judge(f.measure(ctx, l, &experiment{Cluster: c}), filepath.Join(l.Out, "recovery-logs"))
	})
	if err != nil {
		return nil, err
	}
	return f.page(), nil
}

func (f *figures) measure(ctx context.Context, l *lab.Lab, e *experiment) (err error) {
	var dirs []string
	for _, region := range e.Regions() {
		for _, partition := range []string{region, cluster.Global} {
			dir, err := e.MakeDir(partition, "from-"+region)
			if err != nil {
				return err
			}
			dirs, e.writers = append(dirs, dir), append(e.writers, &writer{region: region, global: partition == cluster.Global, dir: dir})
		}
	}
	files := ledger.New(dirs...)
	writing, stop := context.WithCancel(ctx)
	defer stop()
	var writers sync.WaitGroup
	for _, w := range e.writers {
		writers.Go(func() { w.run(writing, e.Cluster, files) })
	}
	for _, s := range scenarios {
		if l.Quick && s.plot != "leader" && s.plot != "cut" {
			continue
		}
		l.Progress("%s", s.name)
		t, err := e.try(ctx, s)
		if err != nil {
			return err
		}
		f.Trials = append(f.Trials, t)
	}
	stop()
	writers.Wait()
	l.Progress("verifying")
	f.Verified, err = e.Verify(ctx, files)
	return err
}

// awaitNormal waits until all have caught up, the global leader is back in its region, and every writer works.
func (e *experiment) awaitNormal(ctx context.Context) error {
	since := time.Now()
	return lab.Await(ctx, func() error {
		if report := e.Status(ctx); !report.Serving() || !strings.HasPrefix(report.GlobalLeader, cluster.Home) {
			return fmt.Errorf("the global leader is %q, and the problems are %q", report.GlobalLeader, report.Problems)
		}
		for _, w := range e.writers {
			if !w.timeline().succeededAfter(since) {
				return fmt.Errorf("writes have not resumed: %s", w.name())
			}
		}
		return nil
	})
}

func (e *experiment) try(ctx context.Context, s scenario) (trial, error) {
	t := trial{scenario: s, Name: s.name}
	if err := errors.Join(e.awaitNormal(ctx), lab.Pause(ctx, margin)); err != nil {
		return t, err
	}
	report, targets := e.Status(ctx), append(e.NodesOf(s.region), devdir.MountName(s.region))
	switch s.victim {
	case ownLeader:
		targets = []string{report.Regions[slices.Index(e.Regions(), s.region)].Leader}
	case globalLeader:
		targets = []string{report.GlobalLeader}
	}
	if t.LedGlobal = slices.Contains(targets, report.GlobalLeader); s.action == devdir.Cut {
		targets = []string{s.region}
	}

	began := time.Now()
	err := errors.Join(e.Fault(ctx, s.action, targets...), lab.Pause(ctx, s.lasts))
	mended := time.Now()
	if err := errors.Join(err, e.Fault(ctx, s.action.Cure(), targets...), e.awaitNormal(ctx)); err != nil {
		return t, err
	}
	t.Mended, t.CaughtUp = mended.Sub(began).Seconds(), time.Since(began).Seconds()
	err = lab.Pause(ctx, margin)
	t.measure(e.writers, began, mended)
	return t, err
}

func (t *trial) measure(writers []*writer, began, mended time.Time) {
	for _, w := range writers {
		calls, struck := w.timeline(), w.region == t.region
		stall := calls.stall(began, mended).Seconds()
		slowest, failures := calls.during(began, mended)
		if w.global || struck {
			t.Series = append(t.Series, report.Series{Name: w.name(), Rates: calls.rates(began.Add(-margin), time.Now(), step)})
		}
		switch {
		case struck && t.victim == wholeRegion && (w.global || t.action == devdir.Kill):
			continue
		case w.global:
			t.GlobalStall = max(t.GlobalStall, stall)
		case struck:
			t.LocalStall, t.SlowestLocal = stall, slowest.Seconds()
		}
		t.Failures += failures
	}
}
