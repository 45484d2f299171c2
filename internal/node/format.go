package node

import (
	"context"
	"time"

	"globalfs/internal/base/pace"
	"globalfs/internal/cluster/format"
	"globalfs/internal/cluster/roster"
	"globalfs/internal/rpc"
	"globalfs/internal/wire/rosterwire"
)

const foundingPoll = 20 * time.Millisecond

func (n *node) pledge(_ context.Context, request *rosterwire.Pledge) (*rosterwire.Pledge, error) {
	version := format.Version(request.Format)
	if err := version.Check("the upgrade"); err != nil {
		return nil, rpc.Errorf(rpc.CodeInvalid, "%v", err)
	}
	return request, n.record.pledge(version)
}

// logFounding puts the first roster in the log of a cluster that was founded at a later version than the first.
// Every state machine starts at the first, so that its version depends on the log alone.
func (n *node) logFounding(ctx context.Context) error {
	replica := n.replica.Load()
	for {
		known := n.record.now().Roster
		if known.Version > 1 || replica.Format() >= format.Of(known.Format) {
			return nil
		}
		_, _ = replica.ChangeMembers(ctx, &rosterwire.Change{Roster: known}) // it fails until the rings have leaders
		if !pace.Sleep(ctx, foundingPoll) {
			return nil
		}
	}
}

// checkNewcomer keeps out a node of the first release that only stores blocks. It would not stop by itself, as it
// has no log to meet the upgrade in, and can't see the version in a roster.
func (n *node) checkNewcomer(name string, knows format.Version) error {
	cluster := n.record.live.Now()
	listed, err := cluster.NodeNamed(name)
	if err != nil || listed.Metadata || knows > format.First {
		return nil
	}
	return roster.CheckRelease(name, knows, cluster.Format)
}
