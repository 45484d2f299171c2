package roster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"globalfs/internal/cluster/config"
	"globalfs/internal/cluster/pki"
	"globalfs/internal/rpc"
	"globalfs/internal/wire/rosterwire"
)

// WatchWait is how long a node may keep a Watch.
const WatchWait = 15 * time.Second

// The calls that every node answers.
var (
	// Watch returns a node's roster, if it has one that is later than the request's.
	Watch = rpc.Method[rosterwire.WatchRequest, rosterwire.WatchReply]{ID: rpc.MethodID(rosterwire.Method_WATCH), Role: pki.RoleClient}
	// Introduce tells a node without a past whether the cluster has one.
	Introduce = rpc.Method[rosterwire.IntroduceRequest, rosterwire.Introduction]{ID: rpc.MethodID(rosterwire.Method_INTRODUCE), Role: pki.RoleNode}
	// Pledge returns once no release that lacks a format version can start on the node's disk.
	Pledge = rpc.Method[rosterwire.Pledge, rosterwire.Pledge]{ID: rpc.MethodID(rosterwire.Method_PLEDGE), Role: pki.RoleAdmin}
)

// The calls that metadata replicas answer.
var (
	// Change puts the next roster in the global log. It may be repeated freely.
	Change = rpc.Method[rosterwire.Change, rosterwire.ChangeReply]{ID: rpc.MethodID(rosterwire.Method_CHANGE), Role: pki.RoleAdmin}
	// Seed returns a piece of the state from which a new region starts.
	Seed = rpc.Method[rosterwire.SeedRequest, rosterwire.SeedChunk]{ID: rpc.MethodID(rosterwire.Method_SEED), Role: pki.RoleNode}
)

// changeTimeout is for one replica. It outlasts the time for which that waits for a commit.
const changeTimeout = 5 * time.Second

// Propose offers a change to one replica after another, until one has an answer from the global log.
func Propose(ctx context.Context, cluster *config.Cluster, dial func(config.Node) *rpc.Peer, change *rosterwire.Change) (*rosterwire.ChangeReply, error) {
	err := errors.New("there is no replica")
	nodes := slices.DeleteFunc(cluster.Nodes(), func(n config.Node) bool { return !n.Metadata || n.Awaited })
	slices.SortStableFunc(nodes, func(a, b config.Node) int { return cmp.Compare(a.Stage, b.Stage) })
	for _, node := range nodes {
		attempt, cancel := context.WithTimeout(ctx, changeTimeout)
		var reply *rosterwire.ChangeReply
		reply, err = Change.Call(attempt, dial(node), change)
		cancel()
		if code := rpc.CodeOf(err); err == nil || ctx.Err() != nil || code == rpc.CodeInvalid || code == rpc.CodeDenied {
			return reply, err
		}
	}
	return nil, fmt.Errorf("%w (%w)", ErrNoQuorum, err)
}

// ErrNoQuorum means that a change could not be committed for now. It may still be.
var ErrNoQuorum = errors.New("the global ring commits nothing; bring back more than half of its voters")
