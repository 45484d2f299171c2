package storagenode

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"globalfs/datastore/block"
	"globalfs/datastore/internal/fleet"
	"globalfs/internal/cluster/config"
	"globalfs/internal/wire/blockwire"
	"globalfs/partition"
)

// The longest between two looks at whether the node has settled.
const maxSettlePause = 250 * time.Millisecond

// term is the node's time under one version of the cluster.
//
// A block that the node stored before the term is found by its homes, which compare with the node once both
// are in the term. For one stored during the term, the node owes the homes of the term.
type term struct {
	*fleet.View
	self    *fleet.Member
	retired bool // the node is no member any more, and View is the last that it was one of
	// lastNote is the newest receipt or debt from before the term.
	lastNote uint64
	// moved means that the term gave blocks new homes.
	moved bool
	// shed is set once a walk has left no surplus copy.
	shed atomic.Bool
}

func (n *Node) term() *term { return n.current.Load() }

// keeps reports whether the node is the home of any blocks.
func (t *term) keeps() bool { return !t.retired && !t.Own.Drains(t.self) }

// neighbours returns the other nodes of the own region.
func (t *term) neighbours() []*fleet.Member {
	return slices.DeleteFunc(slices.Clone(t.Own.Members), func(m *fleet.Member) bool { return m == t.self })
}

func (t *term) homesOf(p partition.ID, name block.Name) (homes []*fleet.Member) {
	for _, i := range t.Own.Route(p, name).Homes() {
		homes = append(homes, t.Own.Members[i])
	}
	return homes
}

// versionSince returns the version under which a call has read the disk since it began in a term.
func (n *Node) versionSince(began *term) int64 {
	if n.term() != began || began.retired {
		return blockwire.NoVersion
	}
	return began.Version
}

// follow runs the workers of each term, and stops them all before the next begins.
func (n *Node) follow(ctx context.Context) {
	for {
		changed := n.cluster.Changed()
		if !n.adopt(n.cluster.Now()) {
			return
		}
		during, end := context.WithCancel(ctx)
		var workers sync.WaitGroup
		for _, work := range n.workers() {
			workers.Go(func() { work(during) })
		}
		goOn := await(ctx, changed)
		end()
		if workers.Wait(); !goOn {
			return
		}
	}
}

func (n *Node) workers() []func(context.Context) {
	t := n.term()
	all := []func(context.Context){
		n.mend, n.awaitSettled, n.forgetDeparted,
		func(ctx context.Context) { n.ledger.expireReceipts(ctx, n.log) },
	}
	for _, a := range n.ledger.accounts {
		all = append(all, func(ctx context.Context) { n.handOff(ctx, a) })
	}
	if t.keeps() {
		all = append(all, n.fill)
	}
	return append(all, n.withSpares(n.watchNeighbours), n.withSpares(n.shedSurplus))
}

// adopt reports whether the node is still a member.
func (n *Node) adopt(cluster *config.Cluster) bool {
	old := n.term()
	if cluster.Version <= old.Version {
		return true
	}
	n.gate.Lock()
	defer n.gate.Unlock()
	view := n.fleet.Adopt(cluster)
	if view.Own == nil || view.Own.Member(old.self.ID) == nil {
		n.log.Warn("this node is no longer a member, and takes no more blocks")
		n.current.Store(&term{View: old.View, self: old.self, retired: true})
		return false
	}
	n.ledger.follow(view)
	n.begin(view)
	return true
}

// begin starts a term, and the comparisons that it calls for. Versions that the node skipped may have changed anything.
func (n *Node) begin(view *fleet.View) {
	old := n.term()
	t := &term{View: view, self: view.Member(n.fleet.Self), lastNote: n.store.LastNumber()}
	differs := func(region *fleet.Region) bool {
		if old == nil || view.Version != old.Version+1 {
			return true
		}
		was := old.Region(region.ID)
		return was == nil || was.Leaving != region.Leaving || !was.PlacesLike(region.Ring)
	}
	n.filler.keepOnly(view)
	if differs(view.Own) {
		t.moved = old != nil
		n.filler.schedule(t.neighbours(), t.moved)
	} else {
		t.moved = old.moved
		t.shed.Store(old.shed.Load())
	}
	// Who departs may be dead, and with it the only note of what some region lacks.
	departures := slices.ContainsFunc(view.Members(), view.Departs)
	if (departures || n.filler.isUnfilled()) && slices.ContainsFunc(view.Regions, differs) {
		for _, region := range view.Others {
			n.filler.schedule(region.Members, old != nil)
		}
	}
	n.current.Store(t)
}

// awaitSettled notes when the node has done all that the term's beginning left it to do.
func (n *Node) awaitSettled(ctx context.Context) {
	t := n.term()
	for pause := minRetryPause / 8; n.settled.Load() < t.Version; pause = min(2*pause, maxSettlePause) {
		filled := !t.keeps() || n.filler.outstanding() == 0 && !n.filler.isUnfilled()
		if filled && (t.shed.Load() || !n.hasSpares()) && n.ledger.paidUpTo(t.lastNote) {
			n.settled.Store(t.Version)
		} else if !await(ctx, time.After(pause)) {
			return
		}
	}
}

func (n *Node) forgetDeparted(ctx context.Context) {
	if err := n.ledger.strikeOutStrangers(ctx); err != nil && ctx.Err() == nil {
		n.log.Error("cannot strike out the debts to former members", "error", err)
	}
}
