package status

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"slices"
	"strings"
	"syscall"

	"globalfs/internal/base/inert"
	"globalfs/internal/cluster/config"
	"globalfs/internal/cluster/format"
	"globalfs/internal/wire/nodewire"
)

// A disk with less than a tenth free gets a warning.
const lowSpaceShare = 10

// judgement builds a report. It does no I/O.
type judgement struct {
	Report
	goal front
}

func judge(cluster *config.Cluster, answers []*answer, goal front) Report {
	j := judgement{goal: goal, Report: Report{
		Cluster: cluster.Name, Version: cluster.Version, Storage: string(cluster.Storage), Durable: cluster.Storage == config.StorageSync,
		Problems: []string{}, Warnings: append([]string{}, cluster.Weaknesses()...),
	}}
	global := leaderOf(answers, (*nodewire.Replica).GetGlobalRing)
	if j.GlobalLeader = global.Name; global.ID == 0 {
		j.problem("the global ring has no leader, so global directories cannot be changed; bring back the nodes that are down or cut off")
	}
	j.GlobalMetadata = j.metadata("global", answers, (*nodewire.Replica).GetGlobalRoom)
	for _, region := range cluster.Regions {
		members := slices.DeleteFunc(slices.Clone(answers), func(a *answer) bool { return a.node.Region != region.ID })
		leader := leaderOf(members, (*nodewire.Replica).GetRegionalRing)
		if region.Stage != config.Active {
			j.problem("%s is %s; %s", region.Name, region.Stage, finishChange)
		} else if leader.ID == 0 {
			j.problem("%s has no leader; it needs more than half of its metadata nodes up, in contact, and with their disks", region.Name)
		}
		entry := Region{Name: region.Name, Stage: region.Stage.String(), Leader: leader.Name}
		entry.Metadata = j.metadata(region.Name, members, (*nodewire.Replica).GetRegionalRoom)
		for _, a := range members {
			n := j.node(a, region.Stage, leader.ID, global.ID)
			entry.Nodes = append(entry.Nodes, n)
			entry.BlockBytes, entry.DiskTotal, entry.DiskFree = entry.BlockBytes+n.BlockBytes, entry.DiskTotal+n.DiskTotal, entry.DiskFree+n.DiskFree
		}
		j.Regions = append(j.Regions, entry)
	}
	j.judgeFormat(answers)
	j.Healthy = len(j.Problems) == 0
	return j.Report
}

func (j *judgement) problem(format string, args ...any) {
	j.Problems = append(j.Problems, inert.Line(fmt.Sprintf(format, args...)))
}

// leaderOf takes only a node's word about itself, as followers remember a dead leader for a while.
func leaderOf(answers []*answer, ringOf func(*nodewire.Replica) *nodewire.Ring) (leader config.Node) {
	var term int64
	for _, a := range answers {
		if a.replica() == nil {
			continue
		}
		if ring := ringOf(a.replica()); config.NodeID(ring.Leader) == a.node.ID && ring.Term >= term {
			leader, term = a.node, ring.Term
		}
	}
	return leader
}

func (j *judgement) node(a *answer, regionStage config.Stage, regionalLeader, globalLeader config.NodeID) Node {
	n := Node{
		Name: a.node.Name, Address: a.node.Address, Datacenter: a.node.Datacenter, Roles: a.node.Roles(),
		Stage: max(a.node.Stage, regionStage).String(), Up: a.err == nil,
	}
	if a.node.Stage != config.Active {
		j.problem("%s is %s; %s", n.Name, a.node.Stage, finishChange)
	}
	if n.Stage == config.Leaving.String() {
		// Nothing more is wrong with a node that is on its way out.
		problems := j.Problems
		defer func() { j.Problems = problems }()
	}
	if !n.Up {
		j.problem("%s is down: %s", n.Name, whyDown(a.err))
		return n
	}
	n.Settled, n.Address = j.settled(a), cmp.Or(a.status.Address, n.Address)
	n.NewestFormat = format.Of(a.status.KnownFormat)
	if storage := a.status.Storage; storage != j.Storage {
		j.Durable = false
		j.warn("%s runs with storage %q, not %s: only sync survives a power cut", n.Name, storage, j.Storage)
	}
	n.Lag, n.CaughtUp = j.goal.lagOf(a), true
	if replica := a.replica(); replica != nil {
		hearsRegion := j.hears(n.Name, replica.RegionalRing, regionalLeader, "its region's leader")
		hearsGlobal := j.hears(n.Name, replica.GlobalRing, globalLeader, "the global leader")
		n.CaughtUp = hearsRegion && hearsGlobal && n.Lag == 0
		if n.HungDisk = replica.GetHungDisk(); replica.IsSetHungDisk() {
			j.problem("%s can't finish a write to its disk at %s, and leaves the work to the other nodes; check whether that is frozen, detached or failing", n.Name, n.HungDisk)
		}
	}
	if a.node.Metadata && a.replica() == nil || a.node.Blocks && a.status.Store == nil {
		n.CaughtUp, n.Settled = false, 0
		j.problem("%s has not joined yet: %s", n.Name, cmp.Or(a.status.Waiting, "it is starting"))
	}
	if n.Lag > 0 {
		j.problem("%s is behind by %d log entries; it catches up by itself while it is in contact", n.Name, n.Lag)
	}
	if store := a.status.Store; store != nil {
		n.BlockBytes, n.Blocks, n.ShortOfCopies = store.BlockBytes, store.Blocks, store.ShortOfCopies
		n.DiskTotal, n.DiskFree = store.DiskTotal, store.DiskFree
		n.Damaged, n.Filling, n.Repaired, n.Scrubbed = store.Damaged, store.Filling, store.Repaired, store.Scrubbed
	}
	if n.DiskFree < n.DiskTotal/lowSpaceShare {
		j.warn(`%s has only %s free; remove files and run "globalfs gc", or add a node`, n.Name, size(n.DiskFree))
	}
	if n.ShortOfCopies > 0 {
		j.problem("%s holds %d blocks that are short of copies; bring back the nodes that are down or cut off", n.Name, n.ShortOfCopies)
	}
	if n.Damaged > 0 {
		j.problem("%s holds %d damaged copies; it mends them while a good copy is in reach, so if this lasts run fsck", n.Name, n.Damaged)
	}
	if n.Filling {
		j.problem("%s is fetching the blocks that it lacks (%d so far); to finish, it needs space and the other storage nodes", n.Name, n.Repaired)
	}
	return n
}

func (j *judgement) hears(node string, ring *nodewire.Ring, leader config.NodeID, title string) bool {
	if leader != 0 && config.NodeID(ring.Leader) != leader {
		j.problem("%s does not hear %s; unless an election is under way, check the network between them", node, title)
	}
	return leader != 0 && config.NodeID(ring.Leader) == leader
}

func whyDown(err error) string {
	_, stranger := errors.AsType[*tls.CertificateVerificationError](err)
	switch {
	case errors.Is(err, syscall.ECONNREFUSED):
		return "nothing listens at its address; start it"
	case errors.Is(err, context.DeadlineExceeded):
		return fmt.Sprintf("no answer in %v; check its host and the network", answerTimeout)
	case stranger:
		return "what answers at its address is not this node under these credentials; check the address and the credentials"
	}
	return strings.Join(strings.Fields(err.Error()), " ") + "; see its log"
}
