package multicast

import (
	"bytes"
	"errors"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"globalfs/internal/cluster/config"
	"globalfs/internal/rpc"
	"globalfs/internal/wire/ringwire"
	"globalfs/multicast/disk"
)

// checkpointed returns a lone node that has been stopped after its log was trimmed.
func checkpointed(t *testing.T, storage config.Storage) *member {
	m := newCluster(t, 1)[0]
	m.settings.Cluster.Now().Storage = storage
	start(m)
	eventually(t, "the log is trimmed", func() bool {
		m.commit(Ring(rand.IntN(2)), strings.Repeat("x", 1000+len(m.journal.contents())))
		return m.firstIndex(Regional) > 1
	})
	stop(m)
	return m
}

func TestRestartFromCheckpointAndLog(t *testing.T) {
	m := checkpointed(t, config.StorageSync)
	before := m.journal.contents()
	start(m)
	m.commit(Global, "after")
	if stop(m); m.journal.restores != 1 || !slices.Equal(m.journal.contents()[:len(before)], before) {
		t.Errorf("after %d restores, the payloads differ", m.journal.restores)
	}
	if status := m.Status(); status.Applied != m.journal.position() || status.Regional.Commit < status.Applied.Regional || status.Global.Leader != 0 {
		t.Errorf("stopped at %v, the status is %+v", m.journal.position(), status)
	}
	if _, err := m.Barrier(t.Context(), Regional); !errors.Is(err, ErrStopped) {
		t.Errorf("a stopped node's barrier gave %v", err)
	}
}

func TestMemoryStorageWritesNothing(t *testing.T) {
	if _, err := os.Stat(checkpointed(t, config.StorageMemory).settings.Dir); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("looking for its directory gave %v", err)
	}
}

func TestAPowerCutOfAllNodesLosesNothingDelivered(t *testing.T) {
	members, random := newCluster(t, 3), rand.New(rand.NewPCG(1, 1))
	for _, m := range members {
		m.dir = disk.NewMemory()
	}
	start(members...)
	members[1].commitMany(Global, "kept", 30)
	delivered := members[1].journal.contents()
	// No node may go on while another's disk is already as the cut left it.
	for _, m := range members {
		m.mu.Lock()
	}
	for _, m := range members {
		m.dir = m.dir.(*disk.Memory).AfterPowerCut(random)
	}
	for _, m := range members {
		m.mu.Unlock()
	}
	stop(members...)
	start(members...)
	members[2].commit(Regional, "after")
	if got := members[2].journal.contents(); len(got) < len(delivered) || !slices.Equal(got[:len(delivered)], delivered) {
		t.Errorf("%d payloads were delivered before the cut, and other ones after it", len(delivered))
	}
}

func TestAFailedSyncStopsTheNode(t *testing.T) {
	m, dir, broken := newCluster(t, 1)[0], disk.NewMemory(), errors.New("broken")
	var failing atomic.Bool
	m.dir, dir.BeforeSync = dir, func() error {
		if failing.Load() {
			return broken
		}
		return nil
	}
	start(m)
	m.commit(Regional, "stored")
	failing.Store(true)
	eventually(t, "it stops", func() bool { return errors.Is(m.Propose(Regional, []byte("lost")), ErrNoLeader) })
	if err := m.halt(); !errors.Is(err, broken) || m.journal.has("lost") {
		t.Errorf("Run gave %v after delivering %q", err, m.journal.contents())
	}
}

func filesOf(dir string) map[string][]byte {
	files := map[string][]byte{}
	for _, path := range must(filepath.Glob(filepath.Join(dir, "*"))) {
		files[path] = must(os.ReadFile(path))
	}
	return files
}

func TestOpenRefusesBadFilesAndChangesNone(t *testing.T) {
	each := func(pattern string, change func(path string) error) func(*Config) {
		return func(c *Config) {
			for _, path := range must(filepath.Glob(filepath.Join(c.Dir, pattern))) {
				must(0, change(path))
			}
		}
	}
	flip := func(at int) func(string) error {
		return func(path string) error {
			data := must(os.ReadFile(path))
			data[at] ^= 2
			return os.WriteFile(path, data, 0o600)
		}
	}
	for _, test := range []struct {
		spoil func(*Config)
		want  string
	}{
		{each("checkpoint", flip(7)), "checkpoint: unknown format version 3"},
		{each("checkpoint", flip(100)), "checkpoint: the file is damaged"},
		{each("global-*", flip(7)), ".log: unknown format version 3"},
		{each("regional-*", flip(13)), ".log: the file is damaged"},
		{each("checkpoint", os.Remove), "checkpoint that leads up to it is missing"},
		{each("global-*", os.Remove), "the global log is missing"},
		{func(c *Config) { c.Self.ID = 2 }, "belongs to node 1, not 2"},
		{func(c *Config) { c.Self.Incarnation = 2 }, "from an earlier disk of this node"},
		{func(c *Config) { c.Birth = nil; each("*", os.Remove)(c) }, "the regional log is missing"},
	} {
		m := checkpointed(t, config.StorageAsync)
		test.spoil(&m.settings)
		before := filesOf(m.settings.Dir)
		if _, err := m.open(); err == nil || !strings.Contains(err.Error(), test.want) {
			t.Errorf("Open gave %v; want %q", err, test.want)
		}
		if !maps.EqualFunc(before, filesOf(m.settings.Dir), bytes.Equal) {
			t.Errorf("files changed before %q", test.want)
		}
	}
}

func TestBadChunksAreRefused(t *testing.T) {
	members := newCluster(t, 2, 1)
	start(members[0])
	header := &ringwire.CheckpointHeader{RegionalIndex: 5, Term: 1, Members: &ringwire.Members{Voters: []int64{1, 2}}}
	for _, test := range []struct {
		from  *member
		chunk ringwire.CheckpointChunk
		want  rpc.Code
	}{
		{members[2], ringwire.CheckpointChunk{Sender: 3, Term: 1, Header: header}, rpc.CodeDenied},
		{members[2], ringwire.CheckpointChunk{Sender: 2, Term: 1, Header: header}, rpc.CodeDenied},
		{members[1], ringwire.CheckpointChunk{Sender: 2, Term: 1, Header: &ringwire.CheckpointHeader{}}, rpc.CodeInvalid},
		{members[1], ringwire.CheckpointChunk{Sender: 2, Receiver: 1, Term: 1, Header: header, Offset: 9, Last: true}, rpc.CodeInvalid},
		{members[1], ringwire.CheckpointChunk{Sender: 2, Receiver: 1<<32 | 1, Term: 1, Header: header}, rpc.CodeInvalid},
	} {
		to := rpc.NewPeer(members[0].settings.Self.Address, test.from.settings.Credentials.ClientTLS("n1"))
		if _, err := putCheckpoint.Call(t.Context(), to, &test.chunk); rpc.CodeOf(err) != test.want {
			t.Errorf("%v gave %v", &test.chunk, err)
		}
		to.Close()
	}
}
