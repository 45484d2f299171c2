package release

import (
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"testing"

	"globalfs/client"
	"globalfs/internal/cluster/config"
	"globalfs/internal/dev/freeport"
	"globalfs/internal/testing/testcluster"
)

// cluster is run node by node, as "globalfs dev" has only one binary and upgrades by itself.
type cluster struct {
	t       *testing.T
	dir     string // has cluster.yaml
	binary  string // for whatever is started next
	nodes   map[string]*testcluster.Server
	metrics map[string]string // the address of each node's
	ports   freeport.Reservations
}

func newCluster(t *testing.T, dir string) *cluster {
	c := &cluster{t: t, dir: dir, binary: testcluster.Binary(t), nodes: map[string]*testcluster.Server{}, metrics: map[string]string{}}
	t.Cleanup(c.ports.Close)
	return c
}

func (c *cluster) path(name string) string { return filepath.Join(c.dir, name) }

func (c *cluster) file() string { return c.path("cluster.yaml") }

func (c *cluster) freeAddress() string {
	c.t.Helper()
	address, err := c.ports.Any()
	must(c.t, err)
	return address
}

// adopt takes over a cluster file. Only its ports change, as those may be taken here.
func (c *cluster) adopt(file string) {
	c.t.Helper()
	text := regexp.MustCompile(`127\.0\.0\.1:\d+`).ReplaceAllFunc(readFile(c.t, file), func([]byte) []byte { return []byte(c.freeAddress()) })
	must(c.t, os.WriteFile(c.file(), text, 0o644))
}

func (c *cluster) nodeNames() []string {
	c.t.Helper()
	listed, err := config.Load(c.file())
	must(c.t, err)
	return listed.NodeNames()
}

func (c *cluster) launch(node string) *testcluster.Server {
	c.t.Helper()
	c.metrics[node] = c.freeAddress()
	c.nodes[node] = testcluster.LaunchProgram(c.t, c.binary, "node", "--config", c.file(), "--name", node, "--metrics", c.metrics[node])
	return c.nodes[node]
}

func (c *cluster) start(nodes ...string) {
	c.t.Helper()
	for _, node := range nodes {
		c.launch(node)
	}
	for _, node := range nodes {
		c.nodes[node].AwaitReady()
	}
}

func (c *cluster) startAll() {
	c.t.Helper()
	c.start(c.nodeNames()...)
	c.awaitHealthy()
}

func (c *cluster) stopAll() {
	c.t.Helper()
	for _, node := range slices.Sorted(maps.Keys(c.nodes)) {
		c.nodes[node].Stop()
	}
}

// try runs a command that takes the cluster file, whatever its exit code.
func (c *cluster) try(args ...string) testcluster.Result {
	c.t.Helper()
	return testcluster.RunCommand(c.t, exec.Command(c.binary, slices.Concat(args, []string{"--config", c.file()})...))
}

func (c *cluster) run(args ...string) string {
	c.t.Helper()
	result := c.try(args...)
	if result.Code != 0 {
		c.t.Fatalf("%v: exit code %d\n%s%s", args, result.Code, result.Stdout, result.Stderr)
	}
	return result.Stdout
}

// report is a part of what "status --json" prints.
type report struct {
	Healthy       bool
	Problems      []string
	FormatVersion int `json:"format_version"`
	Delegations   []struct{ Path string }
	Locks         []struct{ Path string }
}

func (c *cluster) status() (r report) {
	c.t.Helper()
	must(c.t, json.Unmarshal([]byte(c.run("status", "--json")), &r))
	return r
}

func (c *cluster) awaitHealthy() {
	c.t.Helper()
	testcluster.Eventually(c.t, func() error {
		r := c.status()
		if !r.Healthy {
			return fmt.Errorf("the cluster is not healthy: %q", r.Problems)
		}
		return nil
	})
}

type mount struct{ testcluster.Mount }

func (m mount) path(name string) string { return filepath.Join(m.Dir, name) }

func (c *cluster) mount(region string, flags ...string) mount {
	c.t.Helper()
	return c.mountAt(testcluster.TempDir(c.t), region, flags...)
}

func (c *cluster) mountAt(dir, region string, flags ...string) mount {
	c.t.Helper()
	server := testcluster.LaunchProgram(c.t, c.binary, append([]string{"mount", "--config", c.file(), "--region", region, dir}, flags...)...)
	server.AwaitReady()
	return mount{testcluster.Mount{Server: server, Dir: dir}}
}

// counts is a part of what "stats --json" prints.
type counts struct {
	BytesFromServers int64 `json:"bytes_from_servers"`
	WrittenBack      int64 `json:"updates_written_back"`
	JournalWaiting   int64 `json:"journal_updates_waiting"`
	JournalMerged    int64 `json:"journal_updates_merged"`
}

func (m mount) counts(t *testing.T) (c counts) {
	t.Helper()
	must(t, json.Unmarshal([]byte(testcluster.MustRun(t, "stats", "--json", m.Dir)), &c))
	return c
}

// connect returns a client in the first region, which the caller closes.
func (c *cluster) connect(options client.Options) *client.Client {
	c.t.Helper()
	if options.ClusterFile == "" {
		options.ClusterFile = c.file()
	}
	options.Region = west
	files, err := client.Connect(c.t.Context(), options)
	must(c.t, err)
	return files
}
