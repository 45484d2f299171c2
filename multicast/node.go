package multicast

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"globalfs/internal/cluster/config"
	"globalfs/internal/cluster/peers"
	"globalfs/multicast/core"
	"globalfs/multicast/disk"
	"globalfs/multicast/raftlog"
	"globalfs/multicast/store"
)

// Node is one member of a regional ring and of the global ring. It is safe for concurrent use.
//
// No goroutine drives Raft. Whoever has an input for it, be it a proposer, a connection, a log's writer
// or the ticker, takes the lock and runs it to the end; nothing under the lock waits. So a commit
// passes through the writers of the logs and the applier, and no other goroutine of this package.
type Node struct {
	self    uint64 // as a member
	cluster *config.Live
	tick    time.Duration
	log     *slog.Logger
	store   *store.Store
	applier *applier
	inbound inbound

	messages, bulk *peers.Set

	life    context.Context // its cause is ErrStopped, or the failure that ended it
	end     context.CancelCauseFunc
	workers sync.WaitGroup

	writes    [2]*queue[raftlog.Update]
	leaders   [2]atomic.Pointer[leadership]
	passed    [2]atomic.Pointer[passage]
	diskState atomic.Int32

	mu        sync.Mutex
	replica   *core.Replica
	known     *config.Cluster               // the one whose layout the replica has
	transfers map[uint64]context.CancelFunc // the last to each member
}

type leadership struct {
	leader config.NodeID
	term   uint64
}

// passage is the last answer to a ring's barriers.
type passage struct {
	ticket   core.Ticket
	index    Index
	replaced chan struct{}
}

// Open verifies the node's files and restores its checkpoint. If that fails, no file has changed.
// Otherwise Run must be called, as it closes them.
func Open(settings Config) (*Node, error) {
	dir, err := settings.openDir()
	if err != nil {
		return nil, err
	}
	return open(settings.withDefaults(), dir)
}

func open(settings Config, dir disk.Dir) (*Node, error) {
	files, err := openStore(settings, dir)
	if err != nil {
		return nil, err
	}
	n := &Node{
		self: core.MemberOf(settings.Self), cluster: settings.Cluster, known: settings.Cluster.Now(),
		tick: settings.Tick, log: settings.Log, store: files, transfers: map[uint64]context.CancelFunc{},
		messages: peers.New(settings.Cluster, settings.Self.Region, settings.Credentials),
		bulk:     peers.New(settings.Cluster, settings.Self.Region, settings.Credentials),
	}
	if n.applier, err = newApplier(n, settings); err != nil {
		return nil, err
	}
	if err = files.Start(); err == nil {
		n.replica, err = core.New(core.Config{
			Self: n.self, Incarnation: rand.Uint64(), Layout: core.NewLayout(n.known), Host: (*host)(n), Log: n.log,
			Logs:       [2]core.Log{files.Logs[Regional], files.Logs[Global]},
			Checkpoint: n.applier.position(),
		})
	}
	if err != nil {
		return nil, errors.Join(err, files.Close())
	}
	for ring, log := range files.Logs {
		n.writes[ring] = newQueue[raftlog.Update]()
		n.leaders[ring].Store(&leadership{term: log.State().Term})
		n.passed[ring].Store(&passage{replaced: make(chan struct{})})
	}
	n.life, n.end = context.WithCancelCause(context.Background())
	return n, nil
}

func openStore(settings Config, dir disk.Dir) (*store.Store, error) {
	birth := settings.Birth
	options := store.Options{
		Self: core.MemberOf(settings.Self), MustExist: birth == nil, SegmentBytes: settings.SegmentBytes, CacheBytes: settings.CacheBytes,
	}
	if birth != nil && birth.Founders != nil {
		options.Layout = core.NewLayout(birth.Founders)
	}
	files, err := store.Open(dir, options)
	if err == nil && birth != nil && birth.Seed != nil {
		err = files.Seed(birth.Seed.State, birth.Seed.Global, settings.Cluster.Now().Version)
	}
	return files, err
}

// Propose tries to add a payload to a ring, and does not wait. The payload may still be lost, above all
// when the ring's leader or term changes. Those that are not keep the order of the calls.
// ErrOverloaded means that the leader's queue is full, or that the connection to it is full or down.
// The caller may reuse the payload's memory.
func (n *Node) Propose(ring Ring, payload []byte) error {
	if len(payload) > MaxPayload {
		return fmt.Errorf("a payload of %d bytes is over the limit of %d", len(payload), MaxPayload)
	}
	err := ErrNoLeader
	n.drive(func(replica *core.Replica) { err = replica.Propose(ring, payload) })
	return err
}

// Barrier returns an index of the ring that is at or after all it had committed before the call.
// It waits for a leader if there is none.
func (n *Node) Barrier(ctx context.Context, ring Ring) (Index, error) {
	var ticket core.Ticket
	if !n.drive(func(replica *core.Replica) { ticket = replica.Barrier(ring) }) {
		return 0, ErrStopped
	}
	for {
		last := n.passed[ring].Load()
		if last.ticket >= ticket {
			return last.index, nil
		}
		select {
		case <-last.replaced:
		case <-ctx.Done():
			return 0, ctx.Err()
		case <-n.life.Done():
			return 0, ErrStopped
		}
	}
}

// Leader returns a ring's leader, or 0 if none is in contact, and its term. It takes no lock.
func (n *Node) Leader(ring Ring) (id config.NodeID, term uint64) {
	now := n.leaders[ring].Load()
	return now.leader, now.term
}

// DiskIsLate reports whether the node has waited so long for a write that it is behind. It takes no lock.
func (n *Node) DiskIsLate() bool { return core.Disk(n.diskState.Load()) >= core.DiskIsLate }

// DiskHangs reports whether that has lasted so long that it gives up leading.
func (n *Node) DiskHangs() bool { return core.Disk(n.diskState.Load()) == core.DiskHangs }

// Status returns how far the node has got.
func (n *Node) Status() Status {
	applied := n.applier.position()
	n.mu.Lock()
	defer n.mu.Unlock()
	return Status{Applied: applied, Regional: n.ringStatus(Regional), Global: n.ringStatus(Global)}
}

func (n *Node) ringStatus(ring Ring) RingStatus {
	leader, term := n.Leader(ring)
	status := RingStatus{Leader: leader, Term: term, Commit: n.replica.Commit(ring)}
	if _, settled := n.replica.Members(ring); settled {
		status.Settled = n.known.Version
	}
	return status
}

// drive gives the replica an input, and reports whether the node was still running.
func (n *Node) drive(input func(*core.Replica)) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.life.Err() != nil {
		return false
	}
	if now := n.cluster.Now(); now != n.known {
		n.known = now
		n.replica.SetLayout(core.NewLayout(now))
	}
	input(n.replica)
	return true
}
