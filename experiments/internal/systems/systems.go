// Package systems runs GlobalFS and its peers in turn, each as a directory to work in.
package systems

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"globalfs/experiments/internal/cluster"
	"globalfs/experiments/internal/lab"
)

// System names a file system under test.
type System string

// The systems.
const (
	Local   System = "GlobalFS local"
	Global  System = "GlobalFS global"
	MooseFS System = "MooseFS"
	Gluster System = "GlusterFS"
)

// Method says how the systems are set up.
const Method = "The systems run one after another, each newly started and with the others stopped. " +
	"*Local* is the region's partition of `dev --regions 1`. *Global* is a global directory of three regions with WAN delay, " +
	"used from us-west. Both are in `strong` mode, with TLS, three copies in each region and real fsyncs."

// Peers are the systems that GlobalFS is compared with.
var Peers = []System{MooseFS, Gluster}

var starters = map[System]string{MooseFS: "up-moosefs", Gluster: "up-gluster"}

// Available returns the systems that the lab can run.
func Available(l *lab.Lab) []System {
	if l.Bench == "" {
		return []System{Local, Global}
	}
	return slices.Concat([]System{Local, Global}, Peers)
}

// Work is done in an empty directory of a system.
type Work func(ctx context.Context, system System, dir string) error

// InTurn does the work on every system in each round. A system that fails does not hold up the others.
func InTurn(ctx context.Context, l *lab.Lab, work Work) (failures []error) {
	for round := range l.Rounds {
		for _, system := range Available(l) {
			if ctx.Err() != nil {
				return append(failures, ctx.Err())
			}
			l.Progress("round %d of %d: %s", round+1, l.Rounds, system)
			if err := system.with(ctx, l, work); err != nil {
				failures = append(failures, fmt.Errorf("%s: %w", system, err))
			}
		}
	}
	return failures
}

func (s System) with(ctx context.Context, l *lab.Lab, work Work) error {
	workBelow := func(ctx context.Context, parent string) error {
		dir := filepath.Join(parent, "work")
		if err := os.Mkdir(dir, 0o755); err != nil {
			return err
		}
		return work(ctx, s, dir)
	}
	if starter, isPeer := starters[s]; isPeer {
		return l.WithSite(ctx, func(ctx context.Context, site *lab.Site) error {
			if _, err := site.Serve(ctx, starter, filepath.Join(l.Bench, starter), site.Dir); err != nil {
				return err
			}
			return workBelow(ctx, filepath.Join(site.Dir, "mnt"))
		})
	}
	regions, parent := 1, cluster.Home
	if s == Global {
		regions, parent = 3, ""
	}
	return cluster.With(ctx, l, cluster.Options{Regions: regions}, func(ctx context.Context, c *cluster.Cluster) error {
		return workBelow(ctx, c.Path(cluster.Home, parent))
	})
}
