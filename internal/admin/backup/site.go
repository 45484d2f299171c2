// Package backup copies a running cluster, at one cut, into a stream, and restores such a stream into
// another cluster. It speaks to the replicas and the datastore itself, as it needs no cache and must
// choose what a mount can't: times of change, and each new inode's partition.
package backup

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"globalfs/datastore"
	"globalfs/datastore/block"
	"globalfs/internal/admin/maintenance"
	"globalfs/internal/rpc"
	"globalfs/partition"
)

const (
	// What fails for this long is given up. That outlasts an election, and a node's restart.
	patience   = 20 * time.Second
	retryDelay = 200 * time.Millisecond
	// A replica that keeps a call for longer than this is taken for dead.
	callLimit = 8 * time.Second
	// Tidying up is not worth a longer wait: the cluster does it by itself in the end.
	farewellLimit = 3 * time.Second
)

// site is a cluster as seen from the region in which the command runs.
type site struct {
	*maintenance.Cluster
	region partition.ID
	blocks *datastore.Client

	mu     sync.Mutex
	latest map[partition.ID]*rpc.Peer // the replica that last answered for each partition
}

// newSite takes "" for the first region.
func newSite(cluster *maintenance.Cluster, regionName string) (s *site, err error) {
	region := cluster.Members().Regions[0]
	if regionName != "" {
		if region, err = cluster.Members().RegionNamed(regionName); err != nil {
			return nil, err
		}
	}
	return &site{Cluster: cluster, region: region.ID, blocks: cluster.Blocks(region.ID), latest: map[partition.ID]*rpc.Peer{}}, nil
}

func (s *site) close() { s.blocks.Close() }

// replicasOf returns those that have a partition, the most promising first.
func (s *site) replicasOf(id partition.ID) []*rpc.Peer {
	peers := slices.Clone(s.Replicas(id))
	if id == partition.Global {
		peers = append(peers, s.Replicas(s.region)...)
		for _, region := range s.Members().Regions {
			if region.ID != s.region {
				peers = append(peers, s.Replicas(region.ID)...)
			}
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if i := slices.Index(peers, s.latest[id]); i > 0 {
		peers[0], peers[i] = peers[i], peers[0]
	}
	return peers
}

// withReplica tries a call, which must be safe to repeat, on a partition's replicas until one takes it.
func (s *site) withReplica(ctx context.Context, id partition.ID, call func(context.Context, *rpc.Peer) error) error {
	err := errors.New("it has no replica")
	for start := time.Now(); time.Since(start) < patience; {
		for _, peer := range s.replicasOf(id) {
			limited, cancel := context.WithTimeout(ctx, callLimit)
			err = call(limited, peer)
			cancel()
			if code := rpc.CodeOf(err); err == nil {
				s.mu.Lock()
				s.latest[id] = peer
				s.mu.Unlock()
				return nil
			} else if code == rpc.CodeInvalid || code == rpc.CodeDenied || ctx.Err() != nil {
				return err
			}
		}
		if err := pause(ctx); err != nil {
			return err
		}
	}
	return fmt.Errorf("partition %s does not answer: %w", s.Members().PartitionName(id), err)
}

func ask[Req, Reply any](ctx context.Context, s *site, id partition.ID, method rpc.Method[Req, Reply], request *Req) (reply *Reply, err error) {
	err = s.withReplica(ctx, id, func(ctx context.Context, peer *rpc.Peer) (err error) {
		reply, err = method.Call(ctx, peer, request)
		return err
	})
	return reply, err
}

// persist waits out storage nodes that are restarting.
func persist(ctx context.Context, try func() error) error {
	var firstFailure time.Time
	for {
		err := try()
		if firstFailure.IsZero() {
			firstFailure = time.Now()
		}
		if !errors.Is(err, datastore.ErrUnavailable) || time.Since(firstFailure) > patience || pause(ctx) != nil {
			return err
		}
	}
}

func (s *site) get(ctx context.Context, id partition.ID, names []block.Name) (blocks []block.Block, err error) {
	err = persist(ctx, func() (err error) {
		blocks, err = s.blocks.Get(ctx, id, names)
		return err
	})
	return blocks, err
}

func pause(ctx context.Context) error {
	select {
	case <-time.After(retryDelay):
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// repeat runs a job again and again until the returned function, which waits for it, is called.
func repeat(ctx context.Context, interval time.Duration, job func(context.Context)) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	var running sync.WaitGroup
	running.Go(func() {
		for {
			select {
			case <-time.After(interval):
				job(ctx)
			case <-ctx.Done():
				return
			}
		}
	})
	return func() {
		cancel()
		running.Wait()
	}
}

// farewell returns the context for tidying up, which is done even if ctx has ended.
func farewell(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithTimeout(context.WithoutCancel(ctx), farewellLimit)
}
