package swarm

import (
	"context"
	"encoding/binary"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/cespare/xxhash/v2"

	"globalfs/internal/cluster/config"
	"globalfs/internal/cluster/peers"
	"globalfs/internal/rpc"
	"globalfs/internal/wire/peerwire"
	"globalfs/partition"
)

const (
	// A node may be silent for this long. While it answers other calls, one call may take twice as long.
	nearIndexTimeout = 2 * time.Second
	farIndexTimeout  = 4 * time.Second
	// A node that has failed is passed over for this long, and the next in line keeps its tags.
	indexRest = 10 * time.Second
	// A look-up goes to this many nodes at most, and then the fetch does without.
	indexTries = 2
)

// directory is the way to the index. Its connections are its own, so that no look-up waits behind blocks.
type directory struct {
	cluster *config.Live
	region  partition.ID
	nodes   *peers.Set

	nearTimeout, farTimeout time.Duration

	mu         sync.Mutex
	failedAt   map[config.NodeID]time.Time
	answered   map[config.NodeID]config.Node
	roundTrips map[partition.ID]time.Duration // the shortest that a call has taken
}

func newDirectory(o Options) *directory {
	return &directory{
		cluster: o.Cluster, region: o.Region, nodes: peers.New(o.Cluster, o.Region, o.Credentials),
		nearTimeout: nearIndexTimeout, farTimeout: farIndexTimeout,
		failedAt: map[config.NodeID]time.Time{}, answered: map[config.NodeID]config.Node{}, roundTrips: map[partition.ID]time.Duration{},
	}
}

func (d *directory) close() { d.nodes.Close() }

// keeper chooses by rendezvous hashing, so a node that comes or goes moves only its own tags.
// If all have failed it chooses among all: they may only have been slow, and without them every fetch goes to the servers.
func (d *directory) keeper(id partition.ID, tag peerwire.Tag) (best config.Node, found bool) {
	region, _ := d.cluster.Now().Region(id)
	var highest uint64
	var seed [peerwire.TagSize + 8]byte
	copy(seed[:], tag[:])
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, node := range region.Nodes {
		binary.BigEndian.PutUint64(seed[peerwire.TagSize:], uint64(node.ID))
		weight := xxhash.Sum64(seed[:]) >> 1
		if time.Since(d.failedAt[node.ID]) > indexRest {
			weight |= 1 << 63
		}
		if weight >= highest && !node.Awaited {
			best, highest, found = node, weight, true
		}
	}
	return best, found
}

func call[Req, Reply any](ctx context.Context, d *directory, node config.Node, method rpc.Method[Req, Reply], request *Req) (*Reply, error) {
	timeout := d.farTimeout
	if node.Region == d.region {
		timeout = d.nearTimeout
	}
	peer := d.nodes.To(node)
	limited, cancel := context.WithCancelCause(ctx)
	var watching sync.WaitGroup
	watching.Go(func() { cancel(watch(limited, peer, func() time.Duration { return 2 * timeout })) })
	start := time.Now()
	reply, err := method.Call(limited, peer, request)
	took := time.Since(start)
	cancel(nil)
	watching.Wait()
	d.mu.Lock()
	defer d.mu.Unlock()
	if err == nil {
		d.answered[node.ID] = node
		if least, known := d.roundTrips[node.Region]; !known || took < least {
			d.roundTrips[node.Region] = took
		}
	} else if ctx.Err() == nil {
		d.failedAt[node.ID] = time.Now()
	}
	return reply, err
}

// lookUp returns nobody if the index does not answer.
func (d *directory) lookUp(ctx context.Context, region partition.ID, request *peerwire.LookUpRequest) []*peerwire.Source {
	for range indexTries {
		node, found := d.keeper(region, peerwire.Tag(request.Tag))
		if !found {
			break
		}
		if reply, err := call(ctx, d, node, peerwire.LookUp, request); err == nil {
			return slices.DeleteFunc(reply.Sources, func(s *peerwire.Source) bool { return s.Mount == nil })
		}
	}
	return nil
}

// exported returns those of a region's blocks that a mount elsewhere has.
func (d *directory) exported(ctx context.Context, region partition.ID, tags []peerwire.Tag) map[peerwire.Tag]bool {
	nodes, asked := map[config.NodeID]config.Node{}, map[config.NodeID][]peerwire.Tag{}
	for _, tag := range tags {
		if node, found := d.keeper(region, tag); found {
			nodes[node.ID], asked[node.ID] = node, append(asked[node.ID], tag)
		}
	}
	exported := map[peerwire.Tag]bool{}
	var mu sync.Mutex
	var asking sync.WaitGroup
	for id, tags := range asked {
		asking.Go(func() {
			reply, err := call(ctx, d, nodes[id], peerwire.Survey, &peerwire.SurveyRequest{Tags: peerwire.JoinTags(tags)})
			if err != nil || len(reply.Exported) != len(tags) {
				return
			}
			mu.Lock()
			defer mu.Unlock()
			for i, tag := range tags {
				exported[tag] = reply.Exported[i] != 0
			}
		})
	}
	asking.Wait()
	return exported
}

// measure times a region by its nodes, which a mount there can't make look nearer. The first call also dials.
func (d *directory) measure(ctx context.Context, region partition.ID) {
	for range 3 {
		if node, found := d.keeper(region, peerwire.Tag{}); found {
			_, _ = call(ctx, d, node, peerwire.Survey, &peerwire.SurveyRequest{})
		}
	}
}

// roundTrip takes a region that has not answered for a distant one.
func (d *directory) roundTrip(region partition.ID) time.Duration {
	d.mu.Lock()
	defer d.mu.Unlock()
	if least, known := d.roundTrips[region]; known {
		return least
	}
	return farIndexTimeout
}

func (d *directory) contacted() []config.Node {
	d.mu.Lock()
	defer d.mu.Unlock()
	return slices.Collect(maps.Values(d.answered))
}
