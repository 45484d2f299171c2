// Package storagenode is the server of the datastore. It verifies and stores blocks, serves them, makes
// the copies of puts that come from other regions, and hands blocks to nodes and regions that missed them.
// It sweeps and compacts, scrubs and mends, and fetches the copies that it should have,
// also as the cluster's members change.
// What it acknowledges is durable, and so is its knowledge of copies still to be made.
// It knows nothing of files, and of which blocks are in use only what a sweep tells it.
package storagenode

import (
	"context"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"

	"globalfs/datastore/internal/fleet"
	"globalfs/datastore/storagenode/internal/disk"
	"globalfs/internal/cluster/config"
	"globalfs/internal/cluster/pki"
	"globalfs/internal/rpc"
	"globalfs/internal/wire/blockwire"
)

// Config is what a storage node needs to open.
type Config struct {
	Cluster     *config.Live
	Self        config.Node
	Dir         string // the node's blocks/ directory
	Credentials *pki.Credentials
	Log         *slog.Logger
	Tuning      Tuning
	// Reserved returns what the metadata needs of the same disk, beyond the usual reserve. It may be nil.
	Reserved func() uint64
}

// Status is a node's account of itself.
type Status struct {
	BlockBytes uint64
	Blocks     uint64
	// ShortOfCopies counts the copies that this node owes to others, and the blocks whose other copies are
	// overdue. Each holder of a block counts it, so a sum over nodes is good for comparing with zero.
	ShortOfCopies uint64
	// Damaged counts the copies here that are known to be bad, and not mended yet.
	Damaged uint64
	// Filling means that the disk is new, the members have changed or copies were found lacking, and that
	// the node has still to get some from others.
	Filling bool
	// Settled is the newest version of the cluster under which the node has nothing left to fetch or hand over.
	Settled int64
	// The copies that the node has fetched, and that its scrubber has read, since it started.
	Repaired, Scrubbed uint64
	// The disk's size and free space leave out the reserve for the metadata log.
	DiskTotal uint64
	DiskFree  uint64
}

// Node is one storage node.
type Node struct {
	cluster *config.Live
	store   *disk.Store
	fleet   *fleet.Fleet
	ledger  *ledger
	claims  claims
	own     ownCopies
	filler  *filler
	tuning  Tuning
	log     *slog.Logger

	// The term changes only while no worker that depends on it runs, and no call holds the gate.
	current atomic.Pointer[term]
	gate    sync.RWMutex
	settled atomic.Int64

	// Each wakes one worker.
	garbageMade, damageFound, surplusMade chan struct{}

	reading            chan struct{} // has a token for each get at work
	repairPace         pacer
	compactionsAwaited atomic.Int32
	repaired, scrubbed atomic.Uint64
}

// Open opens the node's disk, or creates it.
func Open(c Config) (*Node, error) {
	cluster := c.Cluster.Now()
	n := &Node{
		cluster: c.Cluster, fleet: fleet.New(cluster, c.Self.Region, c.Credentials), log: c.Log, tuning: c.Tuning.withDefaults(),
		garbageMade: make(chan struct{}, 1), damageFound: make(chan struct{}, 1), surplusMade: make(chan struct{}, 1),
		reading: make(chan struct{}, maxGets),
	}
	if n.log == nil {
		n.log = slog.New(slog.DiscardHandler)
	}
	view := n.fleet.View()
	if view.Own == nil || view.Own.Member(c.Self.ID) == nil {
		return nil, fmt.Errorf("node %s is not a storage node in the cluster file", c.Self.Name)
	}
	n.fleet.Self = c.Self.ID
	n.fleet.LocalPut = func(request *blockwire.PutRequest) (*blockwire.PutReply, error) {
		return n.put(c.Credentials.Identity(), request)
	}
	var err error
	if n.store, err = disk.Open(c.Dir, cluster.Storage); err != nil {
		return nil, err
	}
	n.store.Reserved = c.Reserved
	if n.ledger, err = openLedger(n.store, view, c.Self.ID); err == nil {
		n.filler, err = openFiller(n.store)
	}
	if err == nil {
		err = n.own.open(n.store)
	}
	if err != nil {
		_ = n.store.Close()
		return nil, fmt.Errorf("block store %s: %w", c.Dir, err)
	}
	n.begin(view)
	return n, nil
}

// Register adds the block service to a server.
func (n *Node) Register(s *rpc.Server) {
	blockwire.Put.Handle(s, func(ctx context.Context, request *blockwire.PutRequest) (*blockwire.PutReply, error) {
		return n.put(rpc.Caller(ctx), request)
	})
	blockwire.Relay.Handle(s, n.relay)
	getMethod.Handle(s, n.get)
	blockwire.Offer.Handle(s, n.offer)
	blockwire.Settle.Handle(s, n.settle)
	blockwire.Space.Handle(s, n.space)
	blockwire.Sweep.Handle(s, n.sweep)
	blockwire.Compact.Handle(s, n.compact)
	blockwire.Check.Handle(s, n.check)
	blockwire.Doubt.Handle(s, n.doubt)
	blockwire.List.Handle(s, n.list)
	blockwire.Has.Handle(s, n.has)
	blockwire.Alert.Handle(s, n.alert)
}

// Run follows the cluster, delivers what the node owes, and does its upkeep.
// It returns nil when ctx ends, and an error when the disk fails.
func (n *Node) Run(ctx context.Context) error {
	ctx, stop := context.WithCancel(ctx)
	var workers sync.WaitGroup
	defer workers.Wait()
	defer stop()
	for _, work := range []func(context.Context){n.compactInBackground, n.scrub, n.follow} {
		workers.Go(func() { work(ctx) })
	}
	select {
	case <-ctx.Done():
	case <-n.store.Failed():
	}
	return n.store.Err()
}

// Close releases the disk. The RPC server and Run must have stopped.
func (n *Node) Close() error {
	n.fleet.Close()
	return n.store.Close()
}

// Status is cheap, and safe to call at any time.
func (n *Node) Status() Status {
	s := Status{
		ShortOfCopies: n.ledger.shortOfCopies(), Damaged: n.store.DamagedCount(), Filling: n.filler.lacking() && n.term().keeps(),
		Repaired: n.repaired.Load(), Scrubbed: n.scrubbed.Load(), Settled: n.settled.Load(),
	}
	s.Blocks, s.BlockBytes = n.store.Totals()
	s.DiskTotal, s.DiskFree, _ = n.store.Space() // zeros say it well enough
	return s
}
