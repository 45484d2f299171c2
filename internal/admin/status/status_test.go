package status

import (
	"context"
	"log/slog"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"globalfs/internal/cluster/config"
	"globalfs/internal/cluster/pki"
	"globalfs/internal/rpc"
	"globalfs/internal/wire/nodewire"
	"globalfs/partition"
)

func example(t *testing.T, name string) *config.Cluster {
	t.Helper()
	cluster, err := config.Load("../../../configs/" + name + ".yaml")
	if err != nil {
		t.Fatal(err)
	}
	return cluster
}

// healthy is what a node says when the first node of each ring leads it.
func healthy(node config.Node) *nodewire.Status {
	ring := func(region partition.ID) *nodewire.Ring {
		return &nodewire.Ring{Leader: int64(config.DefaultNodeID(region, 1)), Term: 2, Commit: 10, Applied: 10}
	}
	return &nodewire.Status{
		Storage: "sync", Store: &nodewire.Store{BlockBytes: 2048},
		Replica: &nodewire.Replica{RegionalRing: ring(node.Region), GlobalRing: ring(1)},
	}
}

func TestJudgement(t *testing.T) {
	cluster := example(t, "three-regions")
	for _, c := range []struct {
		change           func(a *answer) // of us-east's leader
		healthy, serving bool
		want             string
	}{
		{func(*answer) {}, true, true, "up us-west, global 0 2.0 KiB"},
		{func(a *answer) { a.status, a.err = nil, syscall.ECONNREFUSED }, false, false, "us-east has no leader"},
		{func(a *answer) { a.status.Replica.GlobalRing.Applied = 7 }, false, false, "us-east-a is behind by 3"},
		{func(a *answer) { a.status.Replica.GlobalRing.Leader = 0 }, false, false, "us-east-a does not hear the global leader"},
		{func(a *answer) { a.status.Replica.GlobalRing = &nodewire.Ring{Leader: 2001, Term: 1} }, false, false, "us-west, global"},
		{func(a *answer) { a.status.Store.ShortOfCopies = 4 }, false, true, "4 blocks that are short of copies"},
		{func(a *answer) { a.status.Store.Damaged = 2 }, false, true, "us-east-a holds 2 damaged copies"},
		{func(a *answer) { a.status.Store.Filling = true }, false, true, "repairing us-east"},
		{func(a *answer) { a.status.Replica, a.status.Waiting = nil, "no quorum" }, false, false, "us-east-a has not joined yet: no quorum"},
		{func(a *answer) { a.node.Stage, a.status.Replica.GlobalRing.Leader = config.Leaving, 0 }, false, true, "us-east-a is leaving"},
		{func(a *answer) { a.status.Store.DiskTotal, a.status.Store.DiskFree = 1<<20, 1<<10 }, true, true, "us-east-a has only 1.0 KiB free"},
		{func(a *answer) { a.status.Store.DiskTotal, a.status.Store.DiskFree = 4<<10, 1<<10 }, true, true, "us-east us-east-a 3/3 6.0 KiB 1.0 KiB 4.0 KiB 75%"},
		{func(a *answer) { a.status.Storage = "async" }, true, true, `warning: us-east-a runs with storage "async"`},
	} {
		var answers []*answer
		for _, node := range cluster.Nodes() {
			answers = append(answers, &answer{node: node, status: healthy(node)})
		}
		c.change(answers[3])
		report := judge(cluster, answers, frontOf(answers))
		var text strings.Builder
		_ = report.WriteText(&text)
		if report.Healthy != c.healthy || report.Serving() != c.serving || !strings.Contains(strings.Join(strings.Fields(text.String()), " "), c.want) {
			t.Errorf("want %q, healthy %v and serving %v; got:\n%s", c.want, c.healthy, c.serving, &text)
		}
	}
}

func TestCollectOutwaitsLagButNotSilence(t *testing.T) {
	cluster := example(t, "one-region")
	authority, err := pki.NewAuthority(cluster.Name)
	if err != nil {
		t.Fatal(err)
	}
	var servers sync.WaitGroup
	t.Cleanup(servers.Wait)
	var admin *pki.Credentials
	for i, node := range cluster.Nodes() {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			t.Fatal(err)
		}
		cluster.Regions[0].Nodes[i].Address = listener.Addr().String()
		if admin, err = authority.Issue(pki.Identity{Name: node.Name, Role: pki.RoleNode}); err != nil {
			t.Fatal(err)
		}
		server, calls := rpc.NewServer(admin.ServerTLS(), slog.New(slog.DiscardHandler)), new(atomic.Int32)
		Method.Handle(server, func(ctx context.Context, _ *nodewire.StatusRequest) (*nodewire.Status, error) {
			reply := healthy(node)
			if i == 1 && calls.Add(1) == 1 {
				reply.Replica.RegionalRing.Applied = 5
			}
			if i == 2 {
				<-ctx.Done()
			}
			return reply, nil
		})
		servers.Go(func() { server.Serve(t.Context(), listener) })
	}
	report := Collect(t.Context(), cluster, admin, partition.Global)
	if len(report.Problems) != 1 || !strings.Contains(report.Problems[0], "us-west-c is down: no answer") {
		t.Errorf("problems: %q", report.Problems)
	}
}

func TestOneCauseIsOneLine(t *testing.T) {
	cluster := example(t, "one-region")
	var answers []*answer
	for _, node := range cluster.Nodes() {
		answers = append(answers, &answer{node: node, err: syscall.ECONNREFUSED})
	}
	report := judge(cluster, answers, nil)
	var text strings.Builder
	_ = report.WriteText(&text)
	if len(report.Problems) != 5 || strings.Count(text.String(), "problem:") != 3 || !strings.Contains(text.String(), "start it (likewise us-west-b, us-west-c)\n") {
		t.Errorf("%d problems read:\n%s", len(report.Problems), &text)
	}
}
