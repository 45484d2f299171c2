// Package metareplica is a metadata server. It applies its region's multicast stream to the state
// machine, serves reads and change streams from it, and holds replies until they are visible.
//
// All that needs a clock is here: who is in contact, and when to give up on a client or a move.
// Whatever changes the state because of it goes through the log. It knows blocks only by name.
package metareplica

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"log/slog"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"globalfs/internal/broadcast"
	"globalfs/internal/config"
	"globalfs/internal/datastore"
	"globalfs/internal/metareplica/state"
	"globalfs/internal/metarpc"
	"globalfs/internal/multicast"
	"globalfs/internal/partition"
	"globalfs/internal/pki"
	"globalfs/internal/rpc"
	"globalfs/internal/wire/metawire"
)

// Config describes one replica.
type Config struct {
	Cluster     *config.Cluster
	Self        config.Node
	Dir         string // for logs and checkpoints
	Credentials *pki.Credentials
	Secret      [32]byte // the cluster's, from which owners' keys are derived
	Log         *slog.Logger
}

// Replica serves the global partition and its region's.
type Replica struct {
	config   Config
	rings    *multicast.Node
	contacts *contacts
	gossip   *gossip
	blocks   *datastore.Client
	sweeping chan struct{} // held during a sweep
	failed   chan error    // the log holds something that can't be applied

	mu       sync.RWMutex
	machine  *state.Machine
	changes  changeLog
	halted   bool
	applied  broadcast.Signal
	changed  broadcast.Signal // the change log has grown
	voted    broadcast.Signal
	awaiting awaiting
}

// Open restores a replica from its disk.
func Open(c Config) (*Replica, error) {
	r := &Replica{config: c, machine: state.New(c.Self.Region), contacts: newContacts(), failed: make(chan error, 1)}
	rings, err := multicast.Open(multicast.Config{
		Cluster: c.Cluster, Self: c.Self, Dir: c.Dir, Credentials: c.Credentials, Machine: (*applier)(r), Log: c.Log,
	})
	if err != nil {
		return nil, err
	}
	r.rings, r.gossip = rings, newGossip(c)
	r.blocks, r.sweeping = datastore.NewClient(config.NewLive(c.Cluster), c.Self.Region, c.Credentials), make(chan struct{}, 1)
	return r, nil
}

// Register adds the replica's calls to a server.
func (r *Replica) Register(server *rpc.Server) {
	r.rings.Register(server)
	metarpc.Register.Handle(server, r.register)
	metarpc.Submit.Handle(server, r.submit)
	metarpc.Read.Handle(server, r.read)
	metarpc.Follow.Handle(server, r.follow)
	metarpc.Heartbeat.Handle(server, r.heartbeat)
	metarpc.AwaitMove.Handle(server, r.awaitMove)
	metarpc.OwnerKey.Handle(server, r.ownerKey)
	metarpc.ExpireGarbage.Handle(server, r.expireGarbage)
	metarpc.Sweep.Handle(server, r.sweepNow)
	metarpc.ListBlocks.Handle(server, r.listBlocks)
	metarpc.Describe.Handle(server, r.describe)
	metarpc.Gossip.Handle(server, func(_ context.Context, gossip *metawire.Gossip) { r.contacts.hear(gossip.Reports...) })
}

// Run runs the replica until ctx ends, or until its disk or its log fails it.
func (r *Replica) Run(ctx context.Context) error {
	defer r.gossip.close()
	defer r.blocks.Close()
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return r.rings.Run(ctx) })
	group.Go(func() error { return r.runDuties(ctx) })
	group.Go(func() error { r.runCollector(ctx); return nil })
	return group.Wait()
}

// Status says how far the replica has got.
func (r *Replica) Status() multicast.Status { return r.rings.Status() }

func (r *Replica) ownerKey(_ context.Context, request *metawire.KeyRequest) (*metawire.KeyReply, error) {
	mac := hmac.New(sha256.New, r.config.Secret[:])
	mac.Write(binary.BigEndian.AppendUint32([]byte("owner key "), uint32(request.UID)))
	return &metawire.KeyReply{Key: mac.Sum(nil)}, nil
}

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
	var timeout <-chan time.Time
	for {
		r.mu.RLock()
		if holds() {
			r.mu.RUnlock()
			return true
		}
		next := signal.Next()
		r.mu.RUnlock()
		if timeout == nil {
			timeout = time.After(limit)
		}
		select {
		case <-next:
		case <-timeout:
			return false
		case <-ctx.Done():
			return false
		}
	}
}

// reach waits until this replica may serve a partition to a client that has seen the vector.
func (r *Replica) reach(ctx context.Context, id partition.ID, seen partition.Vector) error {
	if r.await(ctx, &r.applied, metarpc.ReadWait, func() bool { return r.machine.Partition(id).Vector().Serves(id, seen) }) {
		return nil
	}
	return r.unavailable("is behind the client")
}

// pass waits until this replica has applied all that a partition had committed before the call.
func (r *Replica) pass(ctx context.Context, id partition.ID) error {
	limited, cancel := context.WithTimeout(ctx, metarpc.ReadWait)
	defer cancel()
	index, err := r.rings.Barrier(limited, ringOf(id))
	if err != nil {
		return r.unavailable("can't reach a quorum")
	}
	return r.reach(ctx, id, partition.Vector{}.Advance(id, int64(index)))
}

func (r *Replica) unavailable(why string) error {
	return rpc.Errorf(rpc.CodeUnavailable, "%s %s", r.config.Self.Name, why)
}
