package datastore_test

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"globalfs/datastore"
	"globalfs/datastore/block"
	"globalfs/datastore/storagenode"
	"globalfs/internal/cluster/config"
	"globalfs/internal/cluster/pki"
	"globalfs/internal/rpc"
	"globalfs/partition"
)

// cluster is real storage nodes on loopback, with real disks. Regions are numbered from 1.
type cluster struct {
	t         testing.TB
	config    *config.Cluster
	authority *pki.Authority
	tuning    storagenode.Tuning
	regions   map[partition.ID][]*node
	followers []*config.Live // of clients that are told of changes
}

// node keeps its ports while it is down, so that nothing else can take them.
type node struct {
	config.Node
	*cluster
	lan, wan *port
	live     *config.Live // what it knows of the members
	behind   bool         // it is not told of changes
	server   *storagenode.Node
	stop     func()
}

// newCluster starts regions with a node for each letter of datacenters.
func newCluster(t testing.TB, regions int, datacenters string, storage config.Storage) *cluster {
	return newTunedCluster(t, regions, datacenters, storage, storagenode.Tuning{})
}

func newTunedCluster(t testing.TB, regions int, datacenters string, storage config.Storage, tuning storagenode.Tuning) *cluster {
	return startCluster(t, regions, datacenters, &config.Cluster{Copies: 3, Storage: storage}, tuning)
}

func startCluster(t testing.TB, regions int, datacenters string, empty *config.Cluster, tuning storagenode.Tuning) *cluster {
	authority, err := pki.NewAuthority("test")
	must(t, err)
	c := &cluster{t: t, config: empty, authority: authority, tuning: tuning, regions: map[partition.ID][]*node{}}
	for id := partition.ID(1); int(id) <= regions; id++ {
		region := config.Region{ID: id, Name: fmt.Sprint("r", id)}
		for i, datacenter := range datacenters {
			region.Nodes = append(region.Nodes, c.newNode(id, 100*int(id)+i, datacenter).Node)
		}
		c.config.Regions = append(c.config.Regions, region)
	}
	// A node that dials another too early would have to wait before it dials again.
	var runs []func()
	for _, n := range c.nodes() {
		runs = append(runs, n.open())
	}
	for _, run := range runs {
		run()
	}
	t.Cleanup(func() {
		var stopping sync.WaitGroup
		for _, n := range c.nodes() {
			stopping.Go(n.stop)
		}
		stopping.Wait()
	})
	c.awaitHealth()
	return c
}

// newNode is in no version of the cluster yet.
func (c *cluster) newNode(region partition.ID, id int, datacenter rune) *node {
	n := &node{cluster: c, lan: newPort(c.t), wan: newPort(c.t), stop: func() {}}
	n.Node = config.Node{
		ID: config.NodeID(id), Name: fmt.Sprintf("r%d-%d", region, id%100), Region: region, Datacenter: string(datacenter),
		Address: n.wan.Addr().String(), AddressFrom: map[partition.ID]string{region: n.lan.Addr().String()}, Dir: c.t.TempDir(), Blocks: true,
	}
	c.t.Cleanup(func() { n.stop() })
	c.regions[region] = append(c.regions[region], n)
	return n
}

func (c *cluster) nodes() (all []*node) {
	for _, nodes := range c.regions {
		all = append(all, nodes...)
	}
	return all
}

func (c *cluster) credentials(name string, role pki.Role) *pki.Credentials {
	credentials, err := c.authority.Issue(pki.Identity{Name: name, Role: role})
	must(c.t, err)
	return credentials
}

func (c *cluster) client(region partition.ID) *datastore.Client {
	client := datastore.NewClient(config.NewLive(c.config), region, c.credentials("client", pki.RoleClient))
	c.t.Cleanup(client.Close)
	return client
}

// operator may sweep and check.
func (c *cluster) operator(region partition.ID) *datastore.Client {
	client := datastore.NewClient(config.NewLive(c.config), region, c.credentials("operator", pki.RoleNode))
	c.t.Cleanup(client.Close)
	return client
}

func (n *node) start() { n.open()() }

// open has the node answer calls, and returns the function that starts its own work.
func (n *node) open() (run func()) {
	n.live = config.NewLive(n.config)
	server, err := storagenode.Open(storagenode.Config{
		Cluster: n.live, Self: n.Node, Dir: n.Dir, Credentials: n.credentials(n.Name, pki.RoleNode), Tuning: n.tuning,
	})
	must(n.t, err)
	n.server = server
	stopServing := n.serve(server.Register)
	ctx, cancel := context.WithCancel(context.Background())
	ran := make(chan error)
	n.stop = sync.OnceFunc(func() {
		cancel()
		stopServing()
		for _, err := range []error{<-ran, server.Close()} {
			if err != nil {
				n.t.Error(err)
			}
		}
	})
	return func() { go func() { ran <- server.Run(ctx) }() }
}

// serve answers on the node's ports until the returned function is called.
func (n *node) serve(register func(*rpc.Server)) (stop func()) {
	server := rpc.NewServer(n.credentials(n.Name, pki.RoleNode).ServerTLS(), slog.New(slog.DiscardHandler))
	register(server)
	ctx, cancel := context.WithCancel(context.Background())
	var serving sync.WaitGroup
	for _, p := range []*port{n.lan, n.wan} {
		listener := p.open()
		serving.Go(func() { server.Serve(ctx, listener) })
	}
	return func() { cancel(); serving.Wait() }
}

// pause stops the node from reading, as SIGSTOP would, until the returned function is called.
func (n *node) pause() (resume func()) {
	n.lan.paused.Lock()
	n.wan.paused.Lock()
	resume = sync.OnceFunc(func() { n.lan.paused.Unlock(); n.wan.paused.Unlock() })
	n.t.Cleanup(resume)
	return resume
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("it never happened that %s", what)
		}
	}
}

// awaitCopies waits until each of the nodes has that many blocks, and nobody in the cluster owes any.
func (c *cluster) awaitCopies(nodes []*node, blocks int) {
	c.t.Helper()
	for _, n := range nodes {
		eventually(c.t, n.Name+" got its blocks", func() bool { return n.server.Status().Blocks == uint64(blocks) })
	}
	eventually(c.t, "all debts were paid", func() bool { return short(c.nodes()) == 0 })
}

// awaitHealth waits until no node knows of a missing or damaged copy.
func (c *cluster) awaitHealth() {
	c.t.Helper()
	eventually(c.t, "all nodes were healthy", func() bool {
		return !slices.ContainsFunc(c.nodes(), func(n *node) bool {
			s := n.server.Status()
			return s.Filling || s.Damaged > 0 || s.ShortOfCopies > 0
		})
	})
}

func short(nodes []*node) (copies uint64) {
	for _, n := range nodes {
		copies += n.server.Status().ShortOfCopies
	}
	return copies
}

func randomBlocks(seed byte, count, size int) []block.Block {
	source := rand.NewChaCha8([32]byte{seed})
	blocks := make([]block.Block, count)
	for i := range blocks {
		data := make([]byte, size)
		_, _ = io.ReadFull(source, data)
		blocks[i] = block.New(block.Key{}, data)
	}
	return blocks
}

// mixedBlocks has blocks for the index and for segments.
func mixedBlocks(seed byte) []block.Block {
	return append(randomBlocks(seed, 40, 1000), randomBlocks(seed, 8, 100_000)...)
}

func namesOf(blocks []block.Block) (names []block.Name) {
	for _, b := range blocks {
		names = append(names, b.Name)
	}
	return names
}

func checkGet(t testing.TB, client *datastore.Client, p partition.ID, want []block.Block) {
	t.Helper()
	got, err := client.Get(t.Context(), p, namesOf(want))
	must(t, err)
	for i, b := range want {
		if got[i].Name != b.Name || got[i].Salt != b.Salt || !bytes.Equal(got[i].Data, b.Data) {
			t.Fatalf("block %d came back changed", i)
		}
	}
}
