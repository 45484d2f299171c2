// Package campaign kills, pauses and cuts off the parts of a cluster under load, and then verifies
// that it has kept its promises.
package campaign

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"globalfs/client"
	"globalfs/experiments/internal/cluster"
	"globalfs/experiments/internal/lab"
	"globalfs/experiments/internal/ledger"
	"globalfs/experiments/internal/report"
	"globalfs/internal/admin/maintenance"
	"globalfs/internal/testing/history"
)

// The load runs this long before the first fault, and after all have caught up with the last.
const peace = 5 * time.Second

type figures struct {
	Seed      uint64       `json:"seed"`
	Seconds   float64      `json:"seconds"`
	Strikes   []strike     `json:"faults"`
	Steps     *tally       `json:"steps"`
	Mixed     checked      `json:"mixed_history"`
	Strict    checked      `json:"strict_history"`
	Verified  ledger.Found `json:"verified"`
	Transfers int64        `json:"transfers"`
	Space     space        `json:"space"`
}

type campaign struct {
	*cluster.Cluster
	histories
	lab        *lab.Lab
	files      *ledger.Ledger
	partitions map[string]string // of the ledger's directories
	branches   []branch
	watch      *watch
	tally      *tally
}

// Run is the experiment.
func Run(ctx context.Context, l *lab.Lab) (*report.Report, error) {
	f := &figures{Seed: l.Seed, Steps: &tally{Succeeded: map[string]int{}, Failed: map[string]int{}, Errors: map[string]int{}}}
	err := cluster.With(ctx, l, cluster.Options{Regions: 3}, func(ctx context.Context, dev *cluster.Cluster) error {
		c := &campaign{Cluster: dev, lab: l, partitions: map[string]string{}, tally: f.Steps}
		c.watch = &watch{dir: dev.Dir, calls: map[*underWay]bool{}}
		err := c.suffer(ctx, f)
		if err == nil {
			err = c.verify(ctx, f)
		}
		return dev.Judge(errors.Join(append(c.tally.unexpected, err)...), filepath.Join(l.Out, "campaign-logs"))
	})
	if err != nil {
		return nil, fmt.Errorf("with the seed %d: %w", l.Seed, err)
	}
	return f.page(), nil
}

func (c *campaign) suffer(ctx context.Context, f *figures) error {
	working, stop := context.WithCancel(ctx)
	defer stop()
	var load errgroup.Group
	if err := c.startLoad(ctx, working, &load); err != nil {
		return err
	}
	s := &striker{Cluster: c.Cluster, lab: c.lab, watch: c.watch, recorder: c.mixed.Recorder}
	if err := errors.Join(lab.Pause(ctx, peace), s.run(ctx, plan(c.lab.Seed, c.lab.Faults))); err != nil {
		return err
	}
	f.Strikes, f.Seconds = s.strikes, c.mixed.Now().Seconds()
	c.lab.Progress("all faults are mended")
	err := lab.Pause(ctx, history.CatchUp+peace)
	stop()
	return errors.Join(err, load.Wait(), c.AwaitHealthy(ctx))
}

// startLoad starts what runs until working ends.
func (c *campaign) startLoad(ctx, working context.Context, load *errgroup.Group) error {
	var errs, errStrict error
	c.mixed, errs = newRecording(c.Cluster, "mixed")
	c.strict, errStrict = newRecording(c.Cluster, "strict")
	var all []string
	makeDirs := func(name string, partitions ...string) (dirs []string) {
		for _, partition := range partitions {
			dir, err := c.MakeDir(partition, name)
			dirs, c.partitions[dir], errs = append(dirs, dir), partition, errors.Join(errs, err)
		}
		all = append(all, dirs...)
		return dirs
	}
	seed, shared := c.lab.Seed, makeDirs("shared", append(c.Regions(), cluster.Global)...)
	steps := map[string][]func(*ledger.Mount){}
	for _, region := range c.Regions() {
		ballast, err := c.ballast(region)
		errs = errors.Join(errs, err)
		steps[region] = []func(*ledger.Mount){ballast, func(mount *ledger.Mount) { c.mixed.actOnMount(working, mount, region, seed) }, c.watchBanks(region)}
		renaming := new(sync.Mutex)
		for _, dirs := range [][]string{makeDirs("own", region), makeDirs("own-"+region, cluster.Global), shared, shared} {
			w := &worker{campaign: c, region: region, dirs: dirs, renaming: renaming, random: rand.New(rand.NewPCG(seed, uint64(len(all)<<8+len(steps[region]))))}
			steps[region] = append(steps[region], w.step)
		}
	}
	if err := errors.Join(errs, errStrict, c.openBanks(ctx)); err != nil {
		return err
	}
	c.files = ledger.New(all...)
	for region, steps := range steps {
		for _, step := range steps {
			load.Go(func() error { c.onMount(working, region, step); return nil })
		}
		load.Go(func() error { return c.serveBanks(ctx, working, region) })
		for mode, r := range map[client.Consistency]recording{client.Causal: c.mixed, client.Strict: c.strict} {
			load.Go(func() error {
				return r.actAsClient(ctx, working, c.Cluster, client.Options{Region: region, Consistency: mode}, seed)
			})
		}
	}
	for range collectors {
		load.Go(func() error { return c.collect(working) })
	}
	return nil
}

// A collection mostly waits, so it takes several to have a sweep for the faults to aim at.
const collectors = 2

// collect does what "globalfs gc" does, again and again.
func (c *campaign) collect(ctx context.Context) error {
	servers, err := maintenance.Open(ctx, c.Dir.ClusterFile())
	if err != nil {
		return err
	}
	defer servers.Close()
	servers.OnSweep = func(region string) func() {
		end := c.watch.begin(collecting, c.NodesOf(region))
		return func() { end(nil) }
	}
	for lab.Pause(ctx, rand.N(2*time.Second)) == nil {
		_ = servers.Collect(ctx, func(maintenance.Freed) {}) // it fails whenever a node is down
	}
	return nil
}

func (c *campaign) verify(ctx context.Context, f *figures) (err error) {
	c.lab.Progress("collecting and verifying")
	// If the collector takes a live block, it does so before the files are read.
	if err := c.Run(ctx, "gc"); err != nil {
		return err
	}
	f.Verified, err = c.Verify(ctx, c.files)
	err = errors.Join(err, c.WithClient(ctx, client.Options{Region: cluster.Home, Consistency: client.Strict}, func(final *client.Client) error {
		var errMixed, errStrict, errBanks error
		f.Transfers, errBanks = c.verifyBanks(ctx, final)
		f.Mixed, errMixed = c.mixed.check(ledger.ThroughAPI(ctx, final))
		f.Strict, errStrict = c.strict.check(ledger.ThroughAPI(ctx, final))
		return errors.Join(errMixed, errStrict, errBanks)
	}))
	if err == nil {
		c.lab.Progress("deleting most files, collecting, and verifying the rest")
		f.Space, err = c.freeSpace(ctx)
	}
	return err
}
