package multicast

import (
	"context"
	"encoding/gob"
	"fmt"
	"io"
	"log/slog"
	"net"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"globalfs/internal/cluster/config"
	"globalfs/internal/cluster/pki"
	"globalfs/internal/rpc"
	"globalfs/multicast/disk"
	"globalfs/partition"
)

// patience only ends a test that hangs.
const patience = time.Minute

// journal is a state machine that remembers its payloads.
type journal struct {
	t        testing.TB
	mu       sync.Mutex
	at       Position
	payloads []string
	restores int
	applied  chan struct{} // has a value after each Apply
}

func (j *journal) Apply(deliveries []Delivery) {
	j.mu.Lock()
	defer j.mu.Unlock()
	for _, d := range deliveries {
		want := Position{Regional: j.at.Regional + 1, Global: j.at.Global + Index(d.Ring)}
		if d.Position != want {
			j.t.Errorf("a %s delivery at %v follows %v", d.Ring, d.Position, j.at)
		}
		if j.at = d.Position; len(d.Payload) > 0 {
			j.payloads = append(j.payloads, string(d.Payload))
		}
	}
	select {
	case j.applied <- struct{}{}:
	default:
	}
}

type journalSnapshot []string

func (s journalSnapshot) WriteTo(w io.Writer) (int64, error) { return 0, gob.NewEncoder(w).Encode(s) }

func (j *journal) Snapshot() io.WriterTo { return journalSnapshot(j.contents()) }

func (j *journal) Restore(r io.Reader, at Position) error {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.at, j.payloads = at, nil
	j.restores++
	return gob.NewDecoder(r).Decode(&j.payloads)
}

func (j *journal) contents() []string {
	j.mu.Lock()
	defer j.mu.Unlock()
	return slices.Clip(j.payloads)
}

func (j *journal) position() Position {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.at
}

func (j *journal) has(payload string) bool { return slices.Contains(j.contents(), payload) }

// member is a node that can be stopped and started. It keeps its port, which no other test can then take.
type member struct {
	*Node
	t        testing.TB
	settings Config
	dir      disk.Dir // in place of settings.Dir, if set
	journal  *journal
	port     net.Listener
	serving  atomic.Pointer[gate]
	halt     func() error // nil while it is stopped
}

// gate is the listener of one run of a member.
type gate struct {
	net.Listener
	conns  chan net.Conn
	closed chan struct{}
}

func (g *gate) Close() error { close(g.closed); return nil }

func (g *gate) Accept() (net.Conn, error) {
	select {
	case conn := <-g.conns:
		return conn, nil
	case <-g.closed:
		return nil, net.ErrClosed
	}
}

func (m *member) accept() {
	for {
		conn, err := m.port.Accept()
		if err != nil {
			return
		}
		if g := m.serving.Load(); g != nil {
			select {
			case g.conns <- conn:
				continue
			case <-g.closed:
			}
		}
		_ = conn.Close()
	}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// newCluster returns stopped members, region by region, with files so small that they are soon trimmed.
func newCluster(t testing.TB, regionSizes ...int) []*member {
	authority := must(pki.NewAuthority("test"))
	cluster, root := &config.Cluster{Storage: config.StorageAsync}, t.TempDir()
	live := config.NewLive(cluster)
	var members []*member
	for i, size := range regionSizes {
		region := config.Region{ID: partition.ID(i + 1)}
		for range size {
			m := &member{t: t, port: must(net.Listen("tcp", "127.0.0.1:0"))}
			members = append(members, m)
			name := fmt.Sprint("n", len(members))
			node := config.Node{
				ID: config.NodeID(len(members)), Name: name, Region: region.ID, Datacenter: name,
				Address: m.port.Addr().String(), Metadata: true,
			}
			region.Nodes = append(region.Nodes, node)
			m.settings = Config{
				Cluster: live, Birth: &Birth{Founders: cluster}, Self: node, Dir: filepath.Join(root, name, "meta"),
				Credentials: must(authority.Issue(pki.Identity{Name: name, Role: pki.RoleNode})),
				Log:         slog.New(slog.NewTextHandler(t.Output(), nil)).With("node", name),
				Tick:        15 * time.Millisecond, CheckpointBytes: 4 << 10, SegmentBytes: 2 << 10, CacheBytes: 1 << 10,
			}
			go m.accept()
			t.Cleanup(func() { m.stop(); _ = m.port.Close() })
		}
		cluster.Regions = append(cluster.Regions, region)
	}
	return members
}

func (m *member) open() (*Node, error) {
	m.journal = &journal{t: m.t, applied: make(chan struct{}, 1)}
	m.settings.Machine = m.journal
	if m.dir != nil {
		return open(m.settings.withDefaults(), m.dir)
	}
	return Open(m.settings)
}

func start(members ...*member) {
	for _, m := range members {
		node := must(m.open())
		server := rpc.NewServer(m.settings.Credentials.ServerTLS(), slog.New(slog.DiscardHandler))
		node.Register(server)
		g := &gate{Listener: m.port, conns: make(chan net.Conn), closed: make(chan struct{})}
		m.serving.Store(g)
		ctx, cancel := context.WithCancel(context.Background())
		var running sync.WaitGroup
		var err error
		running.Go(func() { server.Serve(ctx, g) })
		running.Go(func() { err = node.Run(ctx) })
		m.Node, m.halt = node, func() error {
			cancel()
			running.Wait()
			m.halt = nil
			return err
		}
	}
}

func (m *member) stop() {
	if m.halt == nil {
		return
	}
	if err := m.halt(); err != nil {
		m.t.Errorf("%s failed: %v", m.settings.Self.Name, err)
	}
}

func stop(members ...*member) {
	for _, m := range members {
		m.stop()
	}
}

func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// commit proposes a payload until it is delivered here, so it may be delivered more than once.
func (m *member) commit(ring Ring, payload string) {
	m.t.Helper()
	var proposed time.Time
	eventually(m.t, fmt.Sprintf("%.20q is delivered", payload), func() bool {
		retry := 300*time.Millisecond + time.Duration(len(payload))*200*time.Nanosecond
		if time.Since(proposed) > retry && m.Propose(ring, []byte(payload)) == nil {
			proposed = time.Now()
		}
		select {
		case <-m.journal.applied:
		case <-time.After(5 * time.Millisecond):
		}
		return m.journal.has(payload)
	})
}

// commitMany commits payloads of about 200 bytes that start with the prefix.
func (m *member) commitMany(ring Ring, prefix string, count int) {
	m.t.Helper()
	for i := range count {
		m.commit(ring, fmt.Sprintf("%s%0200d", prefix, i))
	}
}

// agree waits until the members of one region have delivered the same payloads.
func agree(members ...*member) {
	members[0].t.Helper()
	eventually(members[0].t, "the replicas agree", func() bool {
		return !slices.ContainsFunc(members[1:], func(m *member) bool {
			return !slices.Equal(m.journal.contents(), members[0].journal.contents())
		})
	})
}

// leaderOf waits for a member that leads the ring.
func leaderOf(ring Ring, members ...*member) (leader *member, others []*member) {
	members[0].t.Helper()
	var i int
	eventually(members[0].t, "there is a leader", func() bool {
		i = slices.IndexFunc(members, func(m *member) bool { id, _ := m.Leader(ring); return id == m.settings.Self.ID })
		return i >= 0
	})
	return members[i], slices.Delete(slices.Clone(members), i, i+1)
}

func (m *member) firstIndex(ring Ring) Index { return Index(must(m.store.Logs[ring].FirstIndex())) }
