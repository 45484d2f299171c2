package node

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"globalfs/internal/base/pace"
	"globalfs/internal/cluster/config"
	"globalfs/internal/cluster/format"
	"globalfs/internal/cluster/roster"
	"globalfs/internal/rpc"
	"globalfs/internal/wire/rosterwire"
)

// A node with an empty disk can't know by itself whether it has voted before. So it asks the others:
//
//   - If every replica says that it has no past either, nobody has heard a vote. They found the cluster,
//     and its first roster lists each one's ticket, the random number of its disk. It has the newest format
//     version that they all know.
//   - Otherwise it has the global log record its ticket under a new incarnation. To the rings that is a
//     new member, which takes the place of the old one once it has caught up.

const (
	firstJoinDelay = 20 * time.Millisecond
	lastJoinDelay  = time.Second
	quietJoinTime  = 3 * time.Second
)

// until repeats a step, and shows what it waits for, until it succeeds or ctx ends.
func (n *node) until(ctx context.Context, step func(context.Context) error) error {
	defer n.waiting.Store(nil)
	start, logged := time.Now(), ""
	for {
		err := step(ctx)
		if err == nil || ctx.Err() != nil {
			return ctx.Err()
		}
		if errors.Is(err, errRemoved) {
			return err
		}
		why := err.Error()
		if n.waiting.Store(&why); why != logged && time.Since(start) > quietJoinTime {
			n.Log.Warn("waiting to join the cluster", "why", why)
			logged = why
		}
		pace.Sleep(ctx, min(firstJoinDelay+time.Since(start)/8, lastJoinDelay))
	}
}

func (n *node) introduce(ctx context.Context, request *rosterwire.IntroduceRequest) (*rosterwire.Introduction, error) {
	if err := n.checkNewcomer(rpc.Caller(ctx).Name, format.Of(request.Format)); err != nil {
		return nil, err
	}
	return n.introduction(), nil
}

func (n *node) introduction() *rosterwire.Introduction {
	state, replica := n.record.now(), n.replica.Load()
	return &rosterwire.Introduction{
		Ticket: n.ticket, Layout: roster.LayoutDigest(n.Cluster), Veteran: state.Veteran, Roster: state.Roster, Founding: state.Founding,
		Led: replica != nil && replica.Status().Regional.Leader != 0, Format: format.Newest.Field(),
	}
}

// meet has all nodes introduce themselves, and takes the latest roster that any of them has.
func (n *node) meet(ctx context.Context) map[string]*rosterwire.Introduction {
	ctx, cancel := context.WithTimeout(ctx, roster.AnswerTimeout)
	defer cancel()
	cluster := n.record.live.Now()
	// A file's ids need not be the roster's, so each version has connections of its own.
	connections := n.connectionsFor(cluster)
	var calls sync.WaitGroup
	var mu sync.Mutex
	met := map[string]*rosterwire.Introduction{}
	for _, other := range cluster.Nodes() {
		calls.Go(func() {
			reply, err := roster.Introduce.Call(ctx, connections.To(other), &rosterwire.IntroduceRequest{Format: format.Newest.Field()})
			if err != nil {
				return
			}
			mu.Lock()
			defer mu.Unlock()
			met[other.Name] = reply
		})
	}
	calls.Wait()
	for _, other := range met {
		n.learn(other.Founding, other.Roster)
	}
	return met
}

func (n *node) learn(founding, latest *roster.Roster) {
	// A failure to store it shows when the node next depends on its record.
	_ = n.record.update(func(state *rosterwire.Record) {
		state.Founding, state.Roster = roster.Newer(state.Founding, founding), roster.Newer(state.Roster, latest)
	})
}

// findPlace succeeds once the roster has this node.
func (n *node) findPlace(ctx context.Context) error {
	met := n.meet(ctx)
	if n.record.now().Roster == nil {
		if err := n.found(met); err != nil {
			return err
		}
	}
	listed, _ := roster.NodeNamed(n.record.now().Roster, n.Self.Name)
	if listed == nil || config.Stage(listed.Stage) == config.Leaving {
		return errors.New(`it is not a member; add it with "globalfs members"`)
	}
	return n.record.update(func(state *rosterwire.Record) { state.Node = listed.ID })
}

func (n *node) found(met map[string]*rosterwire.Introduction) error {
	met[n.Self.Name] = n.introduction()
	tickets, version := map[string]int64{}, format.Newest
	var silent []string
	for _, other := range n.Cluster.Nodes() {
		switch introduction := met[other.Name]; {
		case !other.Metadata:
		case introduction == nil:
			silent = append(silent, other.Name)
		case introduction.Veteran:
			return fmt.Errorf("%s has been a member, and no node that knows the others answers; start one", other.Name)
		case !bytes.Equal(introduction.Layout, met[n.Self.Name].Layout):
			return fmt.Errorf("the cluster file of %s has another layout; use the same file everywhere", other.Name)
		default:
			tickets[other.Name] = introduction.Ticket
			version = min(version, format.Of(introduction.Format))
		}
	}
	if len(silent) > 0 {
		return fmt.Errorf("%w; start %s", roster.ErrUnfounded, strings.Join(silent, ", "))
	}
	founding := roster.Found(n.Cluster, tickets, version)
	n.learn(founding, founding)
	return nil
}

// isAdmitted reports whether the roster knows this node's disk, and the node all that it needs to start on it.
func (n *node) isAdmitted() bool {
	state := n.record.now()
	listed, _ := roster.NodeNamed(state.Roster, n.Self.Name)
	return listed != nil && listed.Ticket == n.ticket && (listed.Incarnation > 0 || state.Founding != nil)
}

// gainAdmission succeeds once the roster has this node's ticket.
func (n *node) gainAdmission(ctx context.Context) error {
	if n.isAdmitted() {
		return nil
	}
	met, state := n.meet(ctx), n.record.now()
	if twin := met[n.Self.Name]; twin != nil && twin.Ticket != n.ticket {
		return errors.New("another process answers as this node; stop one of them")
	}
	next := roster.Successor(state.Roster)
	listed, region := roster.NodeNamed(next, n.Self.Name)
	if listed == nil || listed.ID != state.Node {
		return errRemoved
	}
	if listed.Ticket != n.ticket {
		// The ring needs a quorum to take a new member in. Without one, the old disk may be its only hope.
		if isLed := func(other *roster.Node) bool { return met[other.Name] != nil && met[other.Name].Led }; listed.Ticket != 0 && !slices.ContainsFunc(region.Nodes, isLed) {
			return errors.New("its metadata must come from the other nodes, but its region has no leader; start them, or bring back this node's disk")
		}
		listed.Ticket, listed.Incarnation = n.ticket, next.Version
		if region.Ringless {
			region.Ringless, region.Founder = false, n.ticket
		}
		cluster := n.record.live.Now()
		reply, err := roster.Propose(ctx, cluster, n.connectionsFor(cluster).To, &rosterwire.Change{Roster: next})
		if err != nil {
			return fmt.Errorf("its metadata must come from the other nodes, but %w", err)
		}
		n.record.adopt(reply.Roster)
	}
	if !n.isAdmitted() {
		return errors.New("its disk is not yet in the roster")
	}
	return nil
}
