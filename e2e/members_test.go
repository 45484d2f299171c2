package e2e

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"globalfs/internal/admin/status"
	"globalfs/internal/dev/freeport"
	"globalfs/internal/testing/testcluster"
)

// site is a cluster that is run by hand, from a file that is edited as an operator would: without ids.
type site struct {
	t         *testing.T
	dir, file string
	head      string
	more      map[string]string // further keys of some nodes, each with a comma before it
	ports     freeport.Reservations
	addresses map[string]string
	nodes     map[string]*testcluster.Server
}

// newSite starts nodes, each in the region that its name gives: west-a is in west.
func newSite(t *testing.T, head string, nodes ...string) *site {
	s := planSite(t, head, nil)
	s.list(nodes...)
	s.start(nodes...)
	testcluster.AwaitHealthy(t, s.file)
	return s
}

func planSite(t *testing.T, head string, more map[string]string) *site {
	s := &site{t: t, dir: testcluster.TempDir(t), head: head, more: more, addresses: map[string]string{}, nodes: map[string]*testcluster.Server{}}
	t.Cleanup(s.ports.Close)
	return s
}

// list writes a new cluster file. What runs already keeps the one that it started with.
func (s *site) list(nodes ...string) {
	text, last := "name: site\n"+s.head+"regions:\n", ""
	for _, name := range nodes {
		if region, _, _ := strings.Cut(name, "-"); region != last {
			text, last = text+"  - name: "+region+"\n    nodes:\n", region
		}
		if s.addresses[name] == "" {
			address, err := s.ports.Any()
			must(s.t, err)
			s.addresses[name] = address
		}
		text += fmt.Sprintf("      - {name: %s, address: %q%s}\n", name, s.addresses[name], s.more[name])
	}
	s.file = filepath.Join(s.dir, strings.Join(nodes, "+")+".yaml")
	must(s.t, os.WriteFile(s.file, []byte(text), 0o644))
	testcluster.MustRun(s.t, "init", "--config", s.file)
}

func (s *site) start(nodes ...string) {
	for _, name := range nodes {
		s.nodes[name] = testcluster.LaunchServer(s.t, "node", "--config", s.file, "--name", name)
	}
	for _, name := range nodes {
		s.nodes[name].AwaitReady()
	}
}

func (s *site) kill(nodes ...string) {
	for _, name := range nodes {
		s.nodes[name].Kill()
	}
}

func (s *site) data(node string, names ...string) string {
	return filepath.Join(append([]string{s.dir, "data", node}, names...)...)
}

func (s *site) mount(region string) (string, *testcluster.Server) {
	mountpoint := testcluster.TempDir(s.t)
	return mountpoint, testcluster.StartServer(s.t, "mount", "--config", s.file, "--region", region, mountpoint)
}

func (s *site) members(args ...string) testcluster.Result {
	return testcluster.Run(s.t, slices.Concat([]string{"members"}, args, []string{"--config", s.file})...)
}

func (s *site) change(args ...string) {
	s.t.Helper()
	testcluster.MustRun(s.t, slices.Concat([]string{"members"}, args, []string{"--config", s.file})...)
}

func (s *site) status() (report status.Report) {
	must(s.t, json.Unmarshal([]byte(testcluster.MustRun(s.t, "status", "--json", "--config", s.file)), &report))
	return report
}

func (s *site) awaitProblem(text string) {
	s.t.Helper()
	testcluster.Eventually(s.t, func() error {
		if problems := s.status().Problems; !strings.Contains(strings.Join(problems, "\n"), text) {
			return fmt.Errorf("the problems are %q", problems)
		}
		return nil
	})
}

// keepWriting syncs one file after another. Its result stops that, and returns a check of them all.
func keepWriting(t *testing.T, dir string) (stop func() (check func(dir string))) {
	var stopped atomic.Bool
	var writer sync.WaitGroup
	count := 0
	name := func(dir string, i int) (string, []byte) {
		return fmt.Sprint(dir, "/w", i), content(fmt.Sprint(i), 3000)
	}
	writer.Go(func() {
		for ; !stopped.Load(); count++ {
			path, data := name(dir, count)
			file, err := os.Create(path)
			if err == nil {
				_, err = file.Write(data)
				err = errors.Join(err, file.Sync(), file.Close())
			}
			if err != nil {
				t.Errorf("during the change: %v", err)
				return
			}
			time.Sleep(20 * time.Millisecond)
		}
	})
	halt := func() { stopped.Store(true); writer.Wait() }
	t.Cleanup(halt)
	return func() func(string) {
		halt()
		return func(dir string) {
			for i := range count {
				must(t, holds(name(dir, i)))
			}
		}
	}
}

func TestALostOrDamagedMetadataDiskIsRebuilt(t *testing.T) {
	t.Parallel()
	s := newSite(t, "", "west-a", "west-b", "west-c")
	root, mount := s.mount("west")
	s.kill("west-c")
	writeSynced(t, root+"/file", content("on two disks", 5000))
	mount.Stop()

	// Now only west-a knows of the file. The other two must not go on without it.
	s.kill("west-a", "west-b")
	must(t, os.RemoveAll(s.data("west-b")))
	s.start("west-b", "west-c")
	s.awaitProblem("west-b has not joined yet: its metadata must come from the other nodes")
	if report := s.status(); report.GlobalLeader != "" || report.Regions[0].Leader != "" {
		t.Fatalf("there is a leader: %+v", report)
	}
	s.start("west-a")
	testcluster.AwaitHealthy(t, s.file)

	s.nodes["west-a"].Stop()
	logs, err := filepath.Glob(s.data("west-a", "meta", "regional-*.log"))
	must(t, err)
	must(t, os.WriteFile(logs[0], []byte("rot"), 0o600))
	s.start("west-a")
	testcluster.AwaitHealthy(t, s.file)
	if kept, _ := filepath.Glob(s.data("west-a", "meta", "old", "*", filepath.Base(logs[0]))); len(kept) != 1 {
		t.Errorf("the damaged log is kept as %q", kept)
	}

	s.kill("west-c")
	cold, _ := s.mount("west")
	must(t, holds(cold+"/file", content("on two disks", 5000)))
	writeSynced(t, cold+"/more", content("the rebuilt ones vote", 10))
}

func TestDisksThatWereOnlyAbsentComeBack(t *testing.T) {
	t.Parallel()
	s := newSite(t, "", "west-a", "east-a", "north-a")
	s.kill("north-a")
	must(t, os.Rename(s.data("north-a", "meta"), s.data("north-a", "unmounted")))
	s.start("north-a")
	s.awaitProblem("bring back this node's disk")
	s.kill("north-a")
	must(t, os.RemoveAll(s.data("north-a", "meta")))
	must(t, os.Rename(s.data("north-a", "unmounted"), s.data("north-a", "meta")))
	s.start("north-a")
	testcluster.AwaitHealthy(t, s.file)
}

func TestAClustersOnlyNodeIsReplaced(t *testing.T) {
	t.Parallel()
	s := newSite(t, "", "west-a")
	root, _ := s.mount("west")
	stop := keepWriting(t, root)
	s.list("west-a", "west-b")
	s.start("west-b")
	s.change("replace", "west-a", "west-b")
	s.nodes["west-a"].Wait()
	check := stop()
	writeSynced(t, root+"/after", content("after", 10))
	cold, _ := s.mount("west")
	check(cold)
}

func TestTheLastCopyIsNotGivenUpUnasked(t *testing.T) {
	t.Parallel()
	s := newSite(t, "copies: 1\n", "west-a", "west-b", "west-c")
	root, mount := s.mount("west")
	keep := func(i int) (string, []byte) { return fmt.Sprint(root, "/f", i), content(fmt.Sprint(i), 100) }
	for i := range 40 {
		path, data := keep(i)
		writeSynced(t, path, data)
	}
	mount.Stop()
	s.kill("west-c")
	expectError(t, s.members("remove", "west-c"), 1, "no good copy", "--lost")
	s.start("west-c")
	s.change("remove", "west-c")
	root, _ = s.mount("west")
	for i := range 40 {
		must(t, holds(keep(i)))
	}
}
