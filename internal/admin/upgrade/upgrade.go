// Package upgrade raises the format version of a running cluster, for an operator.
//
// Every node first pledges to the new version, by marking its disk so that no older release starts on it. Only then
// does the global log get a roster with that version. So no member can miss the upgrade and run an old release after it.
// An upgrade that was interrupted goes on when it is asked for again.
package upgrade

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"globalfs/internal/admin/status"
	"globalfs/internal/base/pace"
	"globalfs/internal/cluster/config"
	"globalfs/internal/cluster/format"
	"globalfs/internal/cluster/peers"
	"globalfs/internal/cluster/pki"
	"globalfs/internal/cluster/roster"
	"globalfs/internal/wire/rosterwire"
	"globalfs/partition"
)

const (
	// A node that has just been restarted takes a moment to listen, and its rings to elect a leader.
	settleTime    = 5 * time.Second
	pollInterval  = 200 * time.Millisecond
	pledgeTimeout = 10 * time.Second
)

// Result is what an upgrade has done. Scripts rely on its JSON names.
type Result struct {
	Before format.Version `json:"previous_format_version"`
	After  format.Version `json:"format_version"`
	// Unconfirmed are the nodes that have not been seen to learn of it. They do on contact.
	Unconfirmed []string `json:"unconfirmed"`
}

// Run raises the cluster of a file to the newest version that this release knows. It needs an admin's credentials.
func Run(ctx context.Context, file *config.Cluster, credentials *pki.Credentials) (Result, error) {
	now, err := roster.Newest(ctx, file, credentials)
	if err != nil {
		return Result{}, err
	}
	result := Result{Before: format.Of(now.Format), Unconfirmed: []string{}}
	live := config.NewLive(roster.View(file, now))
	connections := peers.New(live, partition.Global, credentials)
	defer connections.Close()
	// It takes another round if the members change meanwhile.
	for format.Of(now.Format) < format.Newest {
		if err := awaitReady(ctx, live.Now(), credentials); err != nil {
			return Result{}, fmt.Errorf("the cluster stays at format version %d: %w, and run this again", result.Before, err)
		}
		later, err := commit(ctx, live.Now(), connections, now)
		if err != nil {
			return Result{}, fmt.Errorf("the upgrade is unfinished, and nodes may no longer start with the old release: %w, and run this again", err)
		}
		now = roster.Newer(now, later)
		live.Adopt(roster.View(file, now))
	}
	result.After = format.Of(now.Format)
	if result.After > result.Before {
		result.Unconfirmed = roster.AwaitSpread(ctx, connections, live.Now())
	}
	return result, nil
}

// awaitReady returns what the operator must do before the upgrade can succeed, or nil.
func awaitReady(ctx context.Context, cluster *config.Cluster, credentials *pki.Credentials) error {
	for start := time.Now(); ; {
		report := status.Collect(ctx, cluster, credentials, partition.Global)
		var obstacle string
		switch {
		case len(report.HeldBackBy) > 0:
			obstacle = report.Holdup()
		case report.GlobalLeader == "":
			obstacle = "the global ring has no leader; check the network between the regions"
		default:
			return nil
		}
		if hasOldNode(report) || time.Since(start) > settleTime || !pace.Sleep(ctx, pollInterval) {
			return errors.New(obstacle)
		}
	}
}

func hasOldNode(report status.Report) bool {
	return slices.ContainsFunc(report.Nodes(), func(n status.Node) bool { return n.Up && n.NewestFormat < format.Newest })
}

// commit returns the newest roster, which is another's if that came first.
func commit(ctx context.Context, cluster *config.Cluster, connections *peers.Set, now *roster.Roster) (*roster.Roster, error) {
	if err := pledgeAll(ctx, cluster, connections); err != nil {
		return nil, err
	}
	next := roster.Successor(now)
	next.Format = format.Newest.Field()
	reply, err := roster.Propose(ctx, cluster, connections.To, &rosterwire.Change{Roster: next})
	if err != nil {
		return nil, err
	}
	return reply.Roster, nil
}

func pledgeAll(ctx context.Context, cluster *config.Cluster, connections *peers.Set) error {
	ctx, cancel := context.WithTimeout(ctx, pledgeTimeout)
	defer cancel()
	var pledging errgroup.Group
	for _, node := range cluster.Nodes() {
		pledging.Go(func() error {
			_, err := roster.Pledge.Call(ctx, connections.To(node), &rosterwire.Pledge{Format: int32(format.Newest)})
			if err != nil {
				return fmt.Errorf("%s has not marked its disk (%w); check it", node.Name, err)
			}
			return nil
		})
	}
	return pledging.Wait()
}
