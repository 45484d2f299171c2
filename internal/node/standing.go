package node

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"globalfs/internal/base/pace"
	"globalfs/internal/cluster/config"
	"globalfs/internal/cluster/peers"
	"globalfs/internal/cluster/roster"
)

const seekInterval = time.Second

var (
	errRemoved    = errors.New("this node has been removed from the cluster")
	errSuperseded = errors.New("another disk has been admitted for this node")
)

// checkStanding returns why the roster no longer lets this node run, or nil.
func (n *node) checkStanding() error {
	if err := n.record.live.Now().Format.Check("the cluster"); err != nil {
		return err
	}
	switch state, self := n.record.now(), n.self(); {
	case self.ID == 0:
		return errRemoved
	case state.Established && self.Incarnation != int64(state.Incarnation):
		return errSuperseded
	}
	return nil
}

// checkRoles compares the cluster file with the roster. Later edits are caught by the disk's identity.
func (n *node) checkRoles() error {
	self := n.self()
	region := n.record.live.Now().PartitionName(self.Region)
	if self.ID != 0 && (!slices.Equal(self.Roles(), n.Self.Roles()) || self.Datacenter != n.Self.Datacenter || region != n.Cluster.PartitionName(n.Self.Region)) {
		return fmt.Errorf("the cluster has %s with the roles %v in datacenter %s of %s; say the same in the cluster file", self.Name, self.Roles(), self.Datacenter, region)
	}
	return nil
}

func (n *node) watchStanding(ctx context.Context) error {
	for {
		changed := n.record.live.Changed()
		if err := n.checkStanding(); err != nil {
			return err
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return nil
		}
	}
}

// followRoster is for a node without a log to learn it from.
func (n *node) followRoster(ctx context.Context) error {
	region := n.self().Region
	roster.Follow(ctx, n.record.live, n.connectionsFor(n.record.live.Now()), region, n.record.adopt)
	return nil
}

// seekRoster asks around while the log can't bring a later roster, which may well be the reason.
func (n *node) seekRoster(ctx context.Context) error {
	for pace.Sleep(ctx, seekInterval) {
		if status := n.replica.Load().Status(); status.Regional.Leader == 0 || status.Global.Leader == 0 {
			n.meet(ctx)
		} else {
			n.hangUp()
		}
	}
	return nil
}

// connectionsFor is for runParts' goroutine alone. A cluster file's ids need not be the roster's, so the
// connections that were made by them end when there is one.
func (n *node) connectionsFor(cluster *config.Cluster) *peers.Set {
	if byFile := cluster.Version == 0; n.connections == nil || byFile != n.connectedByFile {
		n.hangUp()
		from, _ := cluster.PartitionNamed(n.Cluster.PartitionName(n.Self.Region))
		n.connections, n.connectedByFile = peers.New(n.record.live, from, n.credentials), byFile
	}
	return n.connections
}

func (n *node) hangUp() {
	if n.connections != nil {
		n.connections.Close()
		n.connections = nil
	}
}
