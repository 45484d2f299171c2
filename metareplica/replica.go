// Package metareplica is a metadata server. It applies its region's multicast stream to the state
// machine, serves reads and change streams from it, and holds replies until they are visible.
//
// All that needs a clock is here: who is in contact, and when to give up on a client or a move.
// Whatever changes the state because of it goes through the log. It knows blocks only by name.
//
// A Replica starts no goroutine, and reads the time and waits only through its Surroundings, so that
// the simulation can run it. For the same reason nothing that it proposes may depend on a map's order.
//
// It and the packages below it may change in any release. Programs use only package client.
package metareplica

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"globalfs/internal/base/broadcast"
	"globalfs/internal/cluster/config"
	"globalfs/internal/cluster/pki"
	"globalfs/internal/cluster/roster"
	"globalfs/internal/rpc"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/metarpc"
	"globalfs/metareplica/state"
	"globalfs/multicast"
	"globalfs/partition"
)

// Config describes one replica.
type Config struct {
	Cluster *config.Live
	// Adopt takes each roster of the log. Cluster must be no older once it returns.
	Adopt       func(*roster.Roster)
	Self        config.Node
	Birth       *multicast.Birth
	Dir         string // for logs and checkpoints
	Budget      int64  // the memory that it offers to each of its partitions; 0 for any
	Credentials *pki.Credentials
	Secret      [32]byte // the cluster's, from which owners' keys are derived
	Log         *slog.Logger
}

// Replica serves the global partition and its region's.
type Replica struct {
	config   Config
	clock    Clock
	rings    Rings
	contacts *contacts
	gossip   *gossip
	offers   offers
	blocks   Blocks
	cramped  func() bool
	sweeping atomic.Bool
	format   atomic.Int32 // the machine's, for those who propose
	failed   chan error   // the log holds something that can't be applied

	mu       sync.RWMutex
	machine  *state.Machine
	changes  changeLog
	halted   bool
	applied  broadcast.Signal
	changed  broadcast.Signal // the change log has grown
	voted    broadcast.Signal
	awaiting awaiting
}

// New returns the replica of an empty file system. RunDuties and RunCollector must run beside its calls.
func New(c Config, around Surroundings) *Replica {
	return &Replica{
		config: c, clock: around.Clock, rings: around.Rings, blocks: around.Blocks, cramped: around.Cramped, gossip: newGossip(around.Neighbours),
		machine: state.New(c.Self.Region), contacts: newContacts(around.Clock), failed: make(chan error, 1),
		offers: offers{near: map[config.NodeID]int64{}, far: map[partition.ID]partition.Room{}},
	}
}

// StateMachine returns what the replica's rings must feed.
func (r *Replica) StateMachine() multicast.StateMachine { return (*applier)(r) }

// served checks that a request is for one of the two partitions here.
func (r *Replica) served(id int16) (partition.ID, error) {
	if id := partition.ID(id); id == partition.Global || id == r.config.Self.Region {
		return id, nil
	}
	return 0, rpc.Errorf(rpc.CodeInvalid, "%s does not serve partition %d; check that all use the same cluster file", r.config.Self.Name, id)
}

func ringOf(id partition.ID) multicast.Ring {
	if id == partition.Global {
		return multicast.Global
	}
	return multicast.Regional
}

// progress needs r.mu.
func (r *Replica) progress(id partition.ID) *metawire.Progress {
	p := r.machine.Partition(id)
	return &metawire.Progress{Vector: p.Vector(), LastChange: r.changes.last(), Leader: r.regionalLeader(), Epoch: p.Epoch()}
}

func (r *Replica) leads(id partition.ID) bool {
	leader, _ := r.rings.Leader(ringOf(id))
	return leader == r.config.Self.ID
}

func (r *Replica) regionalLeader() int64 {
	leader, _ := r.rings.Leader(multicast.Regional)
	return int64(leader)
}

// await waits until holds, which is called with r.mu held for reading, is true. It reports false if
// that takes too long or ctx ends.
func (r *Replica) await(ctx context.Context, signal *broadcast.Signal, limit time.Duration, holds func() bool) bool {
	var deadline time.Time
	for {
		r.mu.RLock()
		if holds() {
			r.mu.RUnlock()
			return true
		}
		next := signal.Next()
		r.mu.RUnlock()
		if deadline.IsZero() {
			deadline = r.clock.Now().Add(limit)
		}
		if !r.clock.Wait(ctx, next, deadline) {
			return false
		}
	}
}

// sleep reports false if ctx ends first.
func (r *Replica) sleep(ctx context.Context, d time.Duration) bool {
	r.clock.Wait(ctx, nil, r.clock.Now().Add(d))
	return ctx.Err() == nil
}

// reach waits until this replica may serve a partition to a client that has seen the vector.
func (r *Replica) reach(ctx context.Context, id partition.ID, seen partition.Vector) error {
	if err := r.checkDisk(); err != nil {
		return err
	}
	if r.await(ctx, &r.applied, metarpc.ReadWait, func() bool { return r.machine.Partition(id).Vector().Serves(id, seen) }) {
		return nil
	}
	return r.unavailable("is behind the client")
}

// pass waits until this replica has applied all that a partition had committed before the call.
func (r *Replica) pass(ctx context.Context, id partition.ID) error {
	limit := metarpc.ReadWait
	if id == partition.Global {
		limit *= 2 // it takes a round trip over the WAN to the leader, and another from there
	}
	index, err := r.rings.BarrierWithin(ctx, ringOf(id), limit)
	if err != nil {
		return r.unavailable("can't reach a quorum")
	}
	return r.reach(ctx, id, partition.Vector{}.Advance(id, int64(index)))
}

func (r *Replica) unavailable(why string) error {
	return rpc.Errorf(rpc.CodeUnavailable, "%s %s", r.config.Self.Name, why)
}
