package swarm

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"globalfs/datastore/block"
	"globalfs/internal/clientcore/blockcache"
	"globalfs/internal/clientcore/swarm/index"
	"globalfs/internal/cluster/config"
	"globalfs/internal/cluster/pki"
	"globalfs/internal/rpc"
	"globalfs/internal/wire/peerwire"
	"globalfs/partition"
)

const west, east, europe, asia partition.ID = 1, 2, 3, 4

var quiet = slog.New(slog.DiscardHandler)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// world is four regions of two nodes that keep only the index, and servers that count what they send.
type world struct {
	t         testing.TB
	authority *pki.Authority
	cluster   *config.Cluster
	stopNode  map[config.NodeID]func()
	served    atomic.Int64
}

func newWorld(t testing.TB) *world {
	authority, err := pki.NewAuthority("test")
	must(t, err)
	w := &world{t: t, authority: authority, cluster: &config.Cluster{}, stopNode: map[config.NodeID]func(){}}
	for id := west; id <= asia; id++ {
		region := config.Region{ID: id, Name: fmt.Sprint("region-", id)}
		for position := 1; position <= 2; position++ {
			node := config.Node{ID: config.DefaultNodeID(id, position), Name: fmt.Sprint("node-", id, "-", position), Region: id}
			node.Address, w.stopNode[node.ID] = w.serve(w.issue(node.Name, pki.RoleNode), index.New(func() partition.ID { return id }).Register)
			region.Nodes = append(region.Nodes, node)
		}
		w.cluster.Regions = append(w.cluster.Regions, region)
	}
	return w
}

func (w *world) issue(name string, role pki.Role) *pki.Credentials {
	credentials, err := w.authority.Issue(pki.Identity{Name: name, Role: role})
	must(w.t, err)
	return credentials
}

func (w *world) serve(credentials *pki.Credentials, register func(*rpc.Server)) (address string, stop func()) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(w.t, err)
	server := rpc.NewServer(credentials.ServerTLS(), quiet)
	register(server)
	ctx, cancel := context.WithCancel(context.Background())
	var serving sync.WaitGroup
	serving.Go(func() { server.Serve(ctx, listener) })
	stop = func() { cancel(); serving.Wait() }
	w.t.Cleanup(stop)
	return listener.Addr().String(), stop
}

type mount struct {
	*Swarm
	world *world
	cache *blockcache.Cache
}

// mount gives peers a minute, so that a loaded machine does not look like a slow peer.
func (w *world) mount(region partition.ID, edits ...func(*Options)) *mount {
	cache, err := blockcache.Open(blockcache.Options{MemoryBytes: 64 << 20})
	must(w.t, err)
	o := Options{Cluster: config.NewLive(w.cluster), Region: region, Credentials: w.issue("honest", pki.RoleClient), Cache: cache, Log: quiet}
	for _, edit := range edits {
		edit(&o)
	}
	s, err := Join(o)
	must(w.t, err)
	w.t.Cleanup(s.Close)
	s.directory.nearTimeout, s.directory.farTimeout = time.Minute, time.Minute
	m := &mount{s, w, cache}
	m.setPatience(maxPatience)
	return m
}

func (m *mount) setPatience(least time.Duration) { m.nearPatience, m.farPatience = least, least }

func newBlocks(count int) (blocks []block.Block) {
	for range count {
		blocks = append(blocks, block.New(block.Key{1}, fmt.Append(make([]byte, 2000), rand.Uint64())))
	}
	return blocks
}

// read fetches blocks, and checks what it gets.
func (m *mount) read(from partition.ID, blocks ...block.Block) {
	var pending sync.WaitGroup
	var fetches []*Fetch
	for _, b := range blocks {
		pending.Add(1)
		fetches = append(fetches, &Fetch{
			Partition: from, Name: b.Name,
			FromServers: func(context.Context) (block.Block, error) {
				m.world.served.Add(1)
				return b, nil
			},
			Done: func(got block.Block, err error) {
				defer pending.Done()
				if err != nil || !bytes.Equal(got.Data, b.Data) {
					m.world.t.Errorf("block %s came wrong: %v", b.Name, err)
				}
				m.cache.Add(got)
			},
		})
	}
	m.Start(fetches...)
	pending.Wait()
}

// seed makes a mount known to have blocks, in the index of its region and of their home, the west.
func (m *mount) seed(blocks ...block.Block) {
	for _, b := range blocks {
		m.cache.Add(b)
		m.Offer(b.Name)
		m.claim(m.self, m.options.Region, b)
		m.claim(m.self, west, b)
	}
}

// claim announces, under the mount's certificate, that somebody has a block.
func (m *mount) claim(holder peerwire.Mount, region partition.ID, b block.Block) {
	tag := tagOf(b.Name)
	node, _ := m.directory.keeper(region, tag)
	_, err := call(context.Background(), m.directory, node, peerwire.Announce, &peerwire.AnnounceRequest{Mount: &holder, Held: tag[:]})
	must(m.world.t, err)
}

func (w *world) expectServed(want int) {
	w.t.Helper()
	if got := w.served.Swap(0); got != int64(want) {
		w.t.Errorf("the servers sent %d blocks, want %d", got, want)
	}
}

func inDatacenter(name string) func(*Options) { return func(o *Options) { o.Datacenter = name } }
