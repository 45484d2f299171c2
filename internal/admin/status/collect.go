// Package status asks the nodes of a cluster how they are, and judges the answers.
// It reports within a few seconds whatever is down or silent, and changes nothing.
package status

import (
	"context"
	"sync"
	"time"

	"globalfs/internal/cluster/config"
	"globalfs/internal/cluster/pki"
	"globalfs/internal/cluster/roster"
	"globalfs/internal/rpc"
	"globalfs/internal/wire/nodewire"
	"globalfs/internal/wire/rosterwire"
	"globalfs/partition"
)

const (
	answerTimeout = 2 * time.Second
	// In a busy cluster somebody is always a little behind. A node is caught up if it gets, within this
	// time, to where the foremost one was at first.
	catchUpTime = time.Second
	catchUpPoll = 50 * time.Millisecond
)

// Method is the call that every node answers.
var Method = rpc.Method[nodewire.StatusRequest, nodewire.Status]{ID: rpc.MethodID(nodewire.Method_STATUS), Role: pki.RoleClient}

// answer is what one node said, or why it said nothing.
type answer struct {
	node   config.Node
	peer   *rpc.Peer
	status *nodewire.Status
	err    error
}

func (a *answer) replica() *nodewire.Replica {
	if a.status == nil {
		return nil
	}
	return a.status.Replica
}

// filling is true for a moment of every new node, even if there is nothing to fetch.
func (a *answer) filling() bool {
	return a.status != nil && a.status.Store != nil && a.status.Store.Filling
}

// Collect asks all members at once, at the addresses that the file's region from uses. With
// partition.Global, it uses each node's own address.
func Collect(ctx context.Context, file *config.Cluster, credentials *pki.Credentials, from partition.ID) Report {
	return collect(ctx, file, credentials, from, false)
}

// Survey is Collect with, for an admin, the mounts and what they hold. That costs the replicas more.
func Survey(ctx context.Context, file *config.Cluster, credentials *pki.Credentials, from partition.ID) Report {
	return collect(ctx, file, credentials, from, credentials.Identity().Role.Covers(Census.Role))
}

func collect(ctx context.Context, file *config.Cluster, credentials *pki.Credentials, from partition.ID, withUsers bool) Report {
	asked := map[string]*answer{}
	askAll := func(cluster *config.Cluster) (answers []*answer) {
		from, _ := cluster.PartitionNamed(file.PartitionName(from))
		var fresh []*answer
		for _, node := range cluster.Nodes() {
			if asked[node.Name] == nil {
				asked[node.Name] = &answer{peer: rpc.NewPeer(node.AddressFor(from), credentials.ClientTLS(node.Name))}
				fresh = append(fresh, asked[node.Name])
			}
			asked[node.Name].node, answers = node, append(answers, asked[node.Name])
		}
		inParallel(fresh, func(a *answer) { a.status, a.err = ask(ctx, a.peer) })
		return answers
	}
	cluster := membersOf(ctx, file, askAll(file))
	answers := askAll(cluster)
	goal := frontOf(answers)
	inParallel(answers, func(a *answer) { a.awaitCatchUp(ctx, goal) })
	report := judge(cluster, answers, goal)
	report.Warnings = append(report.Warnings, differences(file, cluster)...)
	if withUsers {
		report.addUsers(cluster, takeCensus(ctx, cluster, answers))
	}
	for _, a := range asked {
		a.peer.Close()
	}
	return report
}

// membersOf returns the cluster as the node with the latest roster has it.
func membersOf(ctx context.Context, file *config.Cluster, answers []*answer) *config.Cluster {
	ctx, cancel := context.WithTimeout(ctx, answerTimeout)
	defer cancel()
	cluster := file
	for _, a := range answers {
		if a.status == nil || a.status.Roster <= cluster.Version {
			continue
		}
		if reply, err := roster.Watch.Call(ctx, a.peer, &rosterwire.WatchRequest{}); err == nil && reply.Roster != nil {
			cluster = roster.View(file, reply.Roster)
		}
	}
	return cluster
}

func inParallel(answers []*answer, do func(*answer)) {
	var group sync.WaitGroup
	for _, a := range answers {
		group.Go(func() { do(a) })
	}
	group.Wait()
}

func ask(ctx context.Context, peer *rpc.Peer) (*nodewire.Status, error) {
	ctx, cancel := context.WithTimeout(ctx, answerTimeout)
	defer cancel()
	return Method.Call(ctx, peer, &nodewire.StatusRequest{})
}

func (a *answer) awaitCatchUp(ctx context.Context, goal front) {
	ctx, cancel := context.WithTimeout(ctx, catchUpTime)
	defer cancel()
	for a.node.Stage != config.Leaving && (goal.lagOf(a) > 0 || a.filling()) {
		select {
		case <-time.After(catchUpPoll):
		case <-ctx.Done():
			return
		}
		if later, err := ask(ctx, a.peer); err == nil {
			a.status = later
		}
	}
}

// front holds the highest committed index of each partition's ring.
type front map[partition.ID]int64

func frontOf(answers []*answer) front {
	f := front{}
	for _, a := range answers {
		if replica := a.replica(); replica != nil {
			f[a.node.Region] = max(f[a.node.Region], replica.RegionalRing.Commit)
			f[partition.Global] = max(f[partition.Global], replica.GlobalRing.Commit)
		}
	}
	return f
}

// lagOf counts the entries that a node has still to apply, in the ring where it is further behind.
func (f front) lagOf(a *answer) int64 {
	replica := a.replica()
	if replica == nil {
		return 0
	}
	return max(0, f[a.node.Region]-replica.RegionalRing.Applied, f[partition.Global]-replica.GlobalRing.Applied)
}
