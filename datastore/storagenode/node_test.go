package storagenode

import (
	"context"
	"log/slog"
	"net"
	"strings"
	"sync"
	"testing"
	"time"

	"globalfs/datastore/block"
	"globalfs/datastore/storagenode/internal/disk"
	"globalfs/internal/cluster/config"
	"globalfs/internal/cluster/pki"
	"globalfs/internal/rpc"
	"globalfs/internal/wire"
	"globalfs/internal/wire/blockwire"
)

var client = pki.Identity{Name: "client", Role: pki.RoleClient}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// startRegion runs a region of one node for each name. The tests of package datastore cover faults.
func startRegion(t testing.TB, names ...string) (nodes []*Node) {
	ctx, authority := t.Context(), must(pki.NewAuthority("test"))
	region, listeners := config.Region{ID: 1}, []net.Listener{}
	for i, name := range names {
		listeners = append(listeners, must(net.Listen("tcp", "127.0.0.1:0")))
		region.Nodes = append(region.Nodes, config.Node{
			ID: config.NodeID(i + 1), Name: name, Region: 1, Datacenter: name, Address: listeners[i].Addr().String(), Blocks: true,
		})
	}
	cluster := &config.Cluster{Copies: 3, Storage: config.StorageSync, Regions: []config.Region{region}}
	tuning := Tuning{RetryPause: time.Hour} // no spare sheds its copies by itself
	for i, self := range region.Nodes {
		credentials := must(authority.Issue(pki.Identity{Name: self.Name, Role: pki.RoleNode}))
		n := must(Open(Config{Cluster: config.NewLive(cluster), Self: self, Dir: t.TempDir(), Credentials: credentials, Tuning: tuning}))
		server := rpc.NewServer(credentials.ServerTLS(), slog.New(slog.DiscardHandler))
		n.Register(server)
		var running sync.WaitGroup
		running.Go(func() { server.Serve(ctx, listeners[i]) })
		running.Go(func() { _ = n.Run(ctx) })
		t.Cleanup(func() { running.Wait(); _ = n.Close() })
		nodes = append(nodes, n)
	}
	for _, n := range nodes {
		for !n.filler.idle() {
			time.Sleep(time.Millisecond)
		}
	}
	return nodes
}

func request(b block.Block, stamp uint64, duty blockwire.Duty) *blockwire.PutRequest {
	return &blockwire.PutRequest{Partition: 1, Blocks: []*blockwire.Block{blockwire.FromBlock(&b, stamp)}, Duty: duty}
}

func TestStampsTravelWithCopiesAndMergeByMaximum(t *testing.T) {
	nodes, b := startRegion(t, "a", "b", "c", "d"), block.New(block.Key{}, []byte("x"))
	homes := nodes[0].term().Own.Route(1, b.Name).Homes()
	must(nodes[homes[1]].put(client, request(b, 9, blockwire.Duty_NONE)))
	for _, stamp := range []uint64{5, 7} {
		must(nodes[homes[0]].put(client, request(b, stamp, blockwire.Duty_REGION)))
		for nodes[homes[0]].Status().ShortOfCopies > 0 {
			time.Sleep(time.Millisecond)
		}
		for i, want := range []uint64{stamp, 9, stamp} {
			if got, err := nodes[homes[i]].store.Stamp(1, b.Name); got != want {
				t.Errorf("home %d has stamp %d, want %d; error %v", i, got, want, err)
			}
		}
	}
}

func TestReceiptThatItsSenderNeverSettlesExpires(t *testing.T) {
	nodes, put := startRegion(t, "a", "b"), request(block.New(block.Key{}, []byte("x")), 0, blockwire.Duty_REGION)
	put.WillSettle = true
	receipt, l := must(nodes[0].put(client, put)).Receipt, nodes[0].ledger
	if err := l.settle(pki.Identity{Name: "another"}, []*blockwire.Settlement{{Receipt: receipt}}); err != nil {
		t.Fatal(err)
	}
	l.mu.Lock()
	open := l.receipts[uint64(receipt)]
	if open != nil {
		open.issued = open.issued.Add(-receiptExpiry)
	}
	l.mu.Unlock()
	for nodes[0].Status().ShortOfCopies > 0 {
		time.Sleep(time.Millisecond)
	}
	if held := nodes[1].Status().Blocks; held != 1 {
		t.Errorf("the other node has %d blocks", held)
	}
}

func TestOneSenderClaimsAMissingBlock(t *testing.T) {
	var c claims
	if !c.take(0, block.Name{1}, "a") || c.take(0, block.Name{1}, "b") || !c.take(0, block.Name{1}, "a") {
		t.Error("the first sender, and no other, should be asked")
	}
	if c.since = c.since.Add(-2 * claimLifetime); !c.take(0, block.Name{1}, "b") {
		t.Error("the claim did not expire")
	}
}

func TestMalformedSweepDeletesNothing(t *testing.T) {
	n := startRegion(t, "a")[0]
	must(n.put(client, request(block.New(block.Key{}, []byte("x")), 0, blockwire.Duty_NONE)))
	for what, sweep := range map[string]*blockwire.SweepRequest{
		"a torn mark":       {Partition: 1, Before: 1, Last: -1, Live: make([]byte, 9)},
		"descending marks":  {Partition: 1, Before: 1, Last: -1, Live: []byte{7: 2, 15: 1}},
		"a mark outside":    {Partition: 1, Before: 1, First: 3, Last: -1, Live: []byte{7: 2}},
		"another partition": {Partition: 2, Before: 1, Last: -1},
	} {
		if _, err := n.sweep(t.Context(), sweep); rpc.CodeOf(err) != rpc.CodeInvalid || n.Status().Blocks != 1 {
			t.Errorf("%s: %v, and %d blocks are left", what, err, n.Status().Blocks)
		}
	}
}

func TestSpareKeepsItsCopyUntilEveryHomeVerifiesOne(t *testing.T) {
	nodes, b := startRegion(t, "a", "b", "c", "d"), block.New(block.Key{}, []byte("x"))
	route := nodes[0].term().Own.Route(1, b.Name).Nodes
	home, spare, rotten := nodes[route[0]], nodes[route[3]], b
	rotten.Data = []byte("y")
	must(home.store.Put(1, []disk.Stored{{Block: rotten}}, disk.NoDuty))
	must(spare.store.Put(1, []disk.Stored{{Block: b, Stamp: 4}}, disk.NoDuty))
	if kept := must(spare.shedPartition(t.Context(), 1)); !kept || spare.Status().Blocks != 1 {
		t.Fatal("the spare gave its copy up while a home's was damaged")
	}
	for home.Status().Damaged > 0 {
		time.Sleep(time.Millisecond)
	}
	if kept := must(spare.shedPartition(t.Context(), 1)); kept || spare.Status().Blocks != 0 {
		t.Error("the spare kept its copy")
	}
	for _, i := range route[:3] {
		if held, err := nodes[i].readVerified(disk.Key{Partition: 1, Name: b.Name}, nil); err != nil || held.Stamp != 4 {
			t.Errorf("a home has stamp %d; error %v", held.Stamp, err)
		}
	}
}

func FuzzRequests(f *testing.F) {
	n, b := startRegion(f, "a")[0], block.New(block.Key{}, []byte("x"))
	f.Add(must(wire.Marshal(request(b, 1, blockwire.Duty_REGION))))
	f.Add(must(wire.Marshal(&blockwire.OfferRequest{Partition: 1, Names: b.Name[:], Stamps: []int64{1}})))
	f.Add(must(wire.Marshal(&blockwire.SweepRequest{Partition: 1, Before: 2, Last: -1, Live: b.Name[:blockwire.MarkSize]})))
	f.Add(must(wire.Marshal(&blockwire.ListRequest{Partition: 1, Start: b.Name[:], Holder: 1, Dead: []int64{1}})))
	f.Add(must(wire.Marshal(&blockwire.ListReply{Names: b.Name[:], Stamps: []int64{1}, Resume: b.Name[:]})))
	f.Fuzz(func(t *testing.T, body []byte) {
		try(t, body, n.relay)
		try(t, body, func(_ context.Context, put *blockwire.PutRequest) (*blockwire.PutReply, error) {
			return n.put(client, put)
		})
		try(t, body, n.get)
		try(t, body, n.offer)
		try(t, body, n.settle)
		try(t, body, n.sweep)
		try(t, body, n.doubt)
		try(t, body, n.list)
		if reply := new(blockwire.ListReply); wire.Unmarshal(body, reply) == nil {
			if page, _, err := parseListing(disk.Key{}, reply); err == nil && len(page)*blockwire.NameSize != len(reply.Names) {
				t.Errorf("%d blocks came of %d bytes of names", len(page), len(reply.Names))
			}
		}
	})
}

func try[Req, Reply any](t *testing.T, body []byte, handle func(context.Context, *Req) (*Reply, error)) {
	if request := new(Req); wire.Unmarshal(body, any(request).(wire.Message)) == nil {
		if _, err := handle(t.Context(), request); err != nil && rpc.CodeOf(err) != rpc.CodeInvalid && !strings.Contains(err.Error(), "members have changed") {
			t.Errorf("%T: %v", request, err)
		}
	}
}
