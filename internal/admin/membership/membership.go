// Package membership takes a running cluster through a change of its members, for an operator.
//
// A change has two rosters. The first marks who is joining or leaving, and the rings and the stores then
// move votes and blocks by themselves. Once they have, the second ends it. All progress is in the cluster,
// so a change that was interrupted goes on when it is asked for again.
package membership

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"globalfs/internal/admin/maintenance"
	"globalfs/internal/admin/progress"
	"globalfs/internal/admin/status"
	"globalfs/internal/base/pace"
	"globalfs/internal/cluster/config"
	"globalfs/internal/cluster/discovery"
	"globalfs/internal/cluster/peers"
	"globalfs/internal/cluster/pki"
	"globalfs/internal/cluster/roster"
	"globalfs/internal/wire/rosterwire"
	"globalfs/partition"
)

const (
	pollInterval = 200 * time.Millisecond
	// A ring that has had no leader for this long is not just holding an election.
	electionTime = 10 * time.Second
)

// Change names who comes and who goes. Those who come must be in the cluster file, and running.
type Change struct {
	Add, Remove   []string
	AddRegion     string
	RemoveRegions []string
	// Lost accepts the loss of files whose last copy is on nodes that leave and do not answer.
	Lost bool
}

type operation struct {
	Change
	file        *config.Cluster
	credentials *pki.Credentials
	meter       *progress.Meter
	roster      *roster.Roster
}

// Run makes a change in the cluster of a file, and returns when it is complete.
func (c Change) Run(ctx context.Context, clusterFile string, meter *progress.Meter) (err error) {
	o := &operation{Change: c, meter: meter}
	if o.file, o.credentials, err = maintenance.LoadAdmin(clusterFile); err != nil {
		return err
	}
	finder := discovery.Start(discovery.Options{File: o.file, Credentials: o.credentials})
	defer finder.Close()
	if o.file, err = finder.Find(ctx); err != nil {
		return err
	}
	if o.roster, err = roster.Newest(ctx, o.file, o.credentials); err != nil {
		return err
	}
	if err := o.commit(ctx, o.begin, o.checkBegin); err != nil {
		return err
	}
	if err := o.awaitSettled(ctx); err != nil {
		return err
	}
	if err := o.commit(ctx, o.finish, o.checkFinish); err != nil {
		return err
	}
	// The votes of a region that has joined come only now.
	return o.awaitSettled(ctx)
}

func (o *operation) view() *config.Cluster { return roster.View(o.file, o.roster) }

func (o *operation) status(ctx context.Context, r *roster.Roster) status.Report {
	return status.Collect(ctx, roster.View(o.file, r), o.credentials, partition.Global)
}

// commit has the global log take an edit of the roster, which it makes again if another came first.
func (o *operation) commit(ctx context.Context, edit func(*roster.Roster) error, check func(context.Context, *rosterwire.Change) error) error {
	for {
		next := roster.Successor(o.roster)
		if err := edit(next); err != nil || next.Equals(roster.Successor(o.roster)) {
			return err
		}
		if err := roster.Check(next); err != nil {
			return fmt.Errorf("refused, as %w", err)
		}
		change := &rosterwire.Change{Roster: next}
		if err := check(ctx, change); err != nil {
			return fmt.Errorf("refused, as %w", err)
		}
		connections := peers.New(config.NewLive(o.view()), partition.Global, o.credentials)
		reply, err := roster.Propose(ctx, o.view(), connections.To, change)
		connections.Close()
		switch {
		case err != nil:
			return err
		case reply.Placed > 0:
			return fmt.Errorf(`refused, as %d files or directories are placed in %s; move them with "globalfs place", or if none of its nodes will ever run again, delete them with --lost`,
				reply.Placed, strings.Join(o.RemoveRegions, " or "))
		}
		o.roster = roster.Newer(o.roster, reply.Roster)
	}
}

func (o *operation) awaitSettled(ctx context.Context) error {
	for {
		report := o.status(ctx, o.roster)
		if report.Version > int64(o.roster.Version) {
			// New disks are admitted meanwhile. If no node answers now, the next round asks again.
			latest, _ := roster.Newest(ctx, o.view(), o.credentials)
			o.roster = roster.Newer(o.roster, latest)
		}
		if err := o.checkFounder(report); err != nil {
			return err
		}
		why := o.unsettled(report)
		if why == "" {
			return ctx.Err()
		}
		o.meter.Show("waiting: %s", why)
		if !pace.Sleep(ctx, pollInterval) {
			return fmt.Errorf("stopped while %s; run this again to finish the change: %w", why, ctx.Err())
		}
	}
}

// unsettled returns what the change still waits for, or "".
func (o *operation) unsettled(report status.Report) string {
	if report.GlobalLeader == "" {
		return "the global ring has no leader"
	}
	for _, region := range report.Regions {
		concerned, leaves := o.concerns(region.Name), region.Stage == config.Leaving.String()
		if concerned && !leaves && region.Leader == "" {
			return region.Name + " has no leader"
		}
		for _, node := range region.Nodes {
			switch stays := !leaves && node.Stage != config.Leaving.String(); {
			case !concerned && node.Name != report.GlobalLeader:
			case !node.Up && stays:
				return node.Name + " is down; start it, or remove it too"
			case node.Up && (node.Settled < int64(o.roster.Version) || stays && !node.CaughtUp):
				toHandOver := node.ShortOfCopies
				if !stays {
					toHandOver = max(toHandOver, node.Blocks)
				}
				return fmt.Sprintf("%s is moving votes and blocks (%d blocks fetched, %d to hand over)", node.Name, node.Repaired, toHandOver)
			}
		}
	}
	return ""
}

// concerns reports whether the change moves anything in a region.
func (o *operation) concerns(region string) bool {
	if o.AddRegion != "" || len(o.RemoveRegions) > 0 {
		return true
	}
	for _, name := range slices.Concat(o.Add, o.Remove) {
		if _, home := roster.NodeNamed(o.roster, name); home != nil && home.Name == region {
			return true
		}
	}
	return false
}
