// Package dev runs a whole cluster on one machine: a real process for each node and each region's
// mount, with an emulated WAN between regions. It owns one directory, leaves no process or mount behind,
// and clears what a killed run left. The processes it runs do not know that they are in a dev cluster.
package dev

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"globalfs/fuseclient/fusedev"
	"globalfs/internal/admin/status"
	"globalfs/internal/admin/upgrade"
	"globalfs/internal/base/pace"
	"globalfs/internal/cluster/config"
	"globalfs/internal/cluster/pki"
	"globalfs/internal/dev/devdir"
	"globalfs/internal/dev/wan"
	"globalfs/partition"
)

const (
	startTimeout = 3 * time.Minute
	pollInterval = 50 * time.Millisecond
)

// Options describe a run.
type Options struct {
	Dir string
	// The layout is fixed by the first run. Zero values keep it, or take the defaults.
	Regions, Nodes int
	Storage        config.Storage

	Delay      bool
	Bandwidth  wan.Bandwidth
	MountFlags []string
	Pprof      bool
	Console    slog.Handler // also gets what goes to the directory's log
}

// Cluster is a running dev cluster.
type Cluster struct {
	Dir    devdir.Dir
	Config *config.Cluster

	options       Options
	log           *slog.Logger
	fileLog       slog.Handler // the part of log that stays off the console
	network       *wan.Network
	nodes, mounts []*process
	stopControl   func()
	releases      []func() // run in reverse, once all processes are gone
}

// Start returns when every ring has a leader and every mount serves. If it fails, nothing is left running.
func Start(ctx context.Context, o Options) (*Cluster, error) {
	if err := fusedev.Check(); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	c := &Cluster{options: o}
	for _, step := range []func(context.Context) error{
		c.claimDir, c.clearEarlierRun, c.configure, c.startNodes, c.awaitLeaders, c.upgrade, c.makeRegionDirs, c.startMounts, c.serveControl,
	} {
		if err := step(ctx); err != nil {
			_ = c.Stop(context.Background())
			return nil, err
		}
	}
	c.log.Info("ready")
	return c, nil
}

func (c *Cluster) startNodes(ctx context.Context) error  { return startAll(ctx, c.nodes) }
func (c *Cluster) startMounts(ctx context.Context) error { return startAll(ctx, c.mounts) }

func startAll(ctx context.Context, processes []*process) error {
	group, ctx := errgroup.WithContext(ctx)
	for _, p := range processes {
		group.Go(func() error { return p.restart(ctx) })
	}
	return group.Wait()
}

func (c *Cluster) awaitLeaders(ctx context.Context) error {
	credentials, err := pki.LoadClient(c.Config.Credentials)
	if err != nil {
		return err
	}
	var problems []string
	for {
		report := status.Collect(ctx, c.Config, credentials, partition.Global)
		if report.Serving() {
			return nil
		}
		if ctx.Err() == nil {
			problems = report.Problems
		}
		for _, p := range c.nodes {
			if err := p.failure(); err != nil {
				return err
			}
		}
		if !pace.Sleep(ctx, 2*pollInterval) {
			return fmt.Errorf("the cluster did not form in %v (%s); see the logs in %s", startTimeout, strings.Join(problems, "; "), c.Dir.Join("log"))
		}
	}
}

// upgrade raises a cluster that an older release has made. All its nodes run this binary.
func (c *Cluster) upgrade(ctx context.Context) error {
	credentials, err := pki.LoadClient(c.Config.Credentials)
	if err != nil {
		return err
	}
	result, err := upgrade.Run(ctx, c.Config, credentials)
	if result.After > result.Before {
		c.log.Info("raised the format version", "from", result.Before, "to", result.After)
	}
	return err
}

// Stop lets the mounts drain, then stops the nodes. When ctx ends it waits no longer, and kills them.
// It fails if a process did not stop cleanly, as a mount that lost data does not.
func (c *Cluster) Stop(ctx context.Context) error {
	if c.stopControl != nil {
		c.stopControl()
	}
	// Draining needs the whole cluster.
	if c.network != nil {
		for _, region := range c.Config.Regions {
			c.network.Heal(region.Name)
		}
	}
	for _, p := range c.nodes {
		_ = p.resume()
	}
	err := errors.Join(stopAll(ctx, c.mounts), stopAll(ctx, c.nodes))
	for i := len(c.releases) - 1; i >= 0; i-- {
		c.releases[i]()
	}
	return err
}

func stopAll(ctx context.Context, processes []*process) error {
	var group errgroup.Group
	for _, p := range processes {
		group.Go(func() error { return p.stop(ctx) })
	}
	return group.Wait()
}

func (c *Cluster) onStop(release func()) { c.releases = append(c.releases, release) }
