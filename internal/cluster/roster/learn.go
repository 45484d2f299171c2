package roster

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"globalfs/internal/base/pace"
	"globalfs/internal/cluster/config"
	"globalfs/internal/cluster/peers"
	"globalfs/internal/cluster/pki"
	"globalfs/internal/rpc"
	"globalfs/internal/wire/rosterwire"
	"globalfs/partition"
)

const (
	// AnswerTimeout is how long a node has to say what it knows.
	AnswerTimeout = 2 * time.Second
	retryDelay    = 100 * time.Millisecond
	watchRest     = 250 * time.Millisecond
)

// ErrUnfounded means that the nodes which answer have not yet formed a cluster.
var ErrUnfounded = errors.New("a new cluster starts once all its metadata nodes are up")

type answer struct {
	roster *Roster
	err    error
}

// ask returns a channel that gets one answer for each node. The calls end with ctx at the latest.
func ask(ctx context.Context, seeds *peers.Set, nodes []config.Node) <-chan answer {
	answers := make(chan answer, len(nodes))
	for _, node := range nodes {
		go func() {
			ctx, cancel := context.WithTimeout(ctx, AnswerTimeout)
			defer cancel()
			switch reply, err := Watch.Call(ctx, seeds.To(node), &rosterwire.WatchRequest{}); {
			case err != nil:
				answers <- answer{err: err}
			case reply.Roster == nil:
				answers <- answer{err: ErrUnfounded}
			default:
				answers <- answer{reply.Roster, Check(reply.Roster)}
			}
		}()
	}
	return answers
}

// Newest asks all nodes of a cluster file, each at its own address, and returns the latest of their rosters.
func Newest(ctx context.Context, file *config.Cluster, credentials *pki.Credentials) (newest *Roster, err error) {
	seeds := peers.New(config.NewLive(file), partition.Global, credentials)
	defer seeds.Close()
	answers := ask(ctx, seeds, file.Nodes())
	for range cap(answers) {
		if a := <-answers; a.err == nil {
			newest = Newer(newest, a.roster)
		} else if !errors.Is(err, ErrUnfounded) && !errors.Is(err, rpc.ErrUntrusted) {
			err = a.err
		}
	}
	if newest == nil {
		if errors.Is(err, rpc.ErrUntrusted) {
			return nil, err
		}
		return nil, fmt.Errorf("no node says who the members are; start the nodes: %w", err)
	}
	Enforce(newest, credentials)
	return newest, nil
}

// Await returns the cluster once a node says that a region of the file serves, or fails when ctx ends.
// It turns to other regions only if none of that region's own nodes does.
func Await(ctx context.Context, file *config.Cluster, credentials *pki.Credentials, region config.Region) (*config.Cluster, error) {
	seeds := peers.New(config.NewLive(file), region.ID, credentials)
	defer seeds.Close()
	var failure error
	for nodes := region.Nodes; ; nodes = file.Nodes() {
		answers, untrusted := ask(ctx, seeds, nodes), 0
		for range nodes {
			a := <-answers
			if errors.Is(a.err, rpc.ErrUntrusted) {
				untrusted++ // the fault may be one node's
			}
			if code := rpc.CodeOf(a.err); code == rpc.CodeDenied || code == rpc.CodeInvalid || 2*untrusted > len(nodes) {
				return nil, a.err
			}
			if a.err == nil {
				if listed := RegionNamed(a.roster, region.Name); listed != nil && config.Stage(listed.Stage) != config.Joining {
					Enforce(a.roster, credentials)
					return View(file, a.roster), nil
				}
				a.err = errors.New(`it is not a member yet; run "globalfs members add-region"`)
			}
			if ctx.Err() == nil {
				failure = a.err
			}
		}
		if !pace.Sleep(ctx, retryDelay) {
			return nil, fmt.Errorf("region %s does not answer; start its nodes: %w", region.Name, errors.Join(ctx.Err(), failure))
		}
	}
}

// Follow passes on each later roster that the replicas of a region learn of, until ctx ends.
// It moves from one to the next, as any of them may be cut off, and to other regions if none answers.
func Follow(ctx context.Context, cluster *config.Live, connections *peers.Set, region partition.ID, adopt func(*Roster)) {
	for turn, failures := 0, 0; ctx.Err() == nil; {
		now := cluster.Now()
		own, _ := now.Region(region)
		replicas := own.Servers()
		if failures >= len(replicas) {
			replicas = slices.DeleteFunc(now.Nodes(), func(n config.Node) bool { return !n.Metadata })
		}
		attempt, cancel := context.WithTimeout(ctx, WatchWait+AnswerTimeout)
		reply, err := Watch.Call(attempt, connections.To(replicas[turn%len(replicas)]), &rosterwire.WatchRequest{Version: int32(now.Version)})
		cancel()
		if failures++; err == nil {
			failures = 0
		}
		if err == nil && reply.Roster != nil && Check(reply.Roster) == nil {
			adopt(reply.Roster)
		} else {
			turn++
			pace.Sleep(ctx, watchRest)
		}
	}
}
