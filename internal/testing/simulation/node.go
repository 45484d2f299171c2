package simulation

import (
	"context"
	"log/slog"
	"time"

	"globalfs/datastore"
	"globalfs/internal/cluster/config"
	"globalfs/internal/cluster/roster"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica"
	"globalfs/multicast/disk"
	"globalfs/partition"
)

var discard = slog.New(slog.DiscardHandler)

// node is a machine with a metadata replica, and that replica's metareplica.Surroundings.
type node struct {
	*endpoint
	world *world
	self  config.Node
	disk  *disk.Memory
	// zero is what its clock showed at the start. Clocks are not synchronized.
	zero time.Time
	// The longest that a write or a piece of the state machine's work takes.
	writeTime, applyTime time.Duration
	frozenUntil          time.Duration // no write ends before this

	replica *metareplica.Replica
	host    *host
}

func (w *world) newNode(self config.Node) *node {
	return &node{
		endpoint: w.newEndpoint(self.Region), world: w, self: self, disk: disk.NewMemory(),
		zero:      time.Unix(1e9, 0).Add(w.between(0, 10*time.Second)),
		writeTime: pick(w, time.Millisecond, 10*time.Millisecond), applyTime: pick(w, time.Millisecond, time.Millisecond, 60*time.Millisecond),
	}
}

func (n *node) start() {
	n.process, n.host = n.world.NewProcess(), &host{node: n}
	n.replica = metareplica.New(metareplica.Config{Cluster: config.NewLive(n.world.cluster), Self: n.self, Log: discard, Adopt: func(*roster.Roster) {}},
		metareplica.Surroundings{Clock: n, Rings: n.host, Neighbours: n, Blocks: n})
	n.host.open()
	n.process.Go(func() { n.replica.RunDuties(context.Background()) })
	n.process.Go(func() { n.replica.RunCollector(context.Background()) })
}

// crash stops the node, and reports whether it was running.
func (n *node) crash(power bool) bool {
	if n.process.Dead() {
		return false
	}
	if n.process.Kill(); power {
		n.world.reach(powerCut)
		n.disk = n.host.diskAfterPowerCut()
	}
	return true
}

func (n *node) Now() time.Time { return n.zero.Add(n.world.Now()) }

func (n *node) Wait(_ context.Context, event <-chan struct{}, deadline time.Time) bool {
	return n.world.Wait(deadline.Sub(n.zero), func() bool {
		select {
		case <-event:
			return true
		default:
			return false
		}
	})
}

func (n *node) TellOwnRegion(gossip *metawire.Gossip)    { n.tell(gossip, true) }
func (n *node) TellOtherRegions(gossip *metawire.Gossip) { n.tell(gossip, false) }

func (n *node) tell(gossip *metawire.Gossip, near bool) {
	for _, other := range n.world.nodes {
		if other != n && (other.region == n.region) == near {
			n.world.send(n.endpoint, other.endpoint, func() { other.replica.Hear(gossip) })
		}
	}
}

// Sweep reaches the store after a while, and so with a view that may be out of date.
func (n *node) Sweep(_ context.Context, id partition.ID, before datastore.Epoch, live []datastore.Mark, _ bool) (datastore.Swept, error) {
	w, done := n.world, false
	store := w.regionOf(n.region).blocks
	w.Sleep(w.between(0, pick(w, 10*time.Millisecond, time.Second)))
	w.send(n.endpoint, store.endpoint, func() {
		store.sweep(id, int64(before), live)
		w.send(store.endpoint, n.endpoint, func() { done = true })
	})
	if !w.Wait(w.Now()+time.Second, func() bool { return done }) {
		return datastore.Swept{}, errNoAnswer
	}
	return datastore.Swept{}, nil
}
