package e2e

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"globalfs/fuseclient/fusedev"
	"globalfs/internal/cluster/config"
	"globalfs/internal/dev/freeport"
	"globalfs/internal/testing/testcluster"
)

// example copies a file of configs/ and runs init on it. Only its ports differ, which may be taken here.
func example(t *testing.T, name string) (file string, cluster *config.Cluster) {
	t.Helper()
	text, err := os.ReadFile(filepath.Join("..", "configs", name+".yaml"))
	must(t, err)
	var ports freeport.Reservations
	t.Cleanup(ports.Close)
	text = regexp.MustCompile(`127\.0\.0\.1:\d+`).ReplaceAllFunc(text, func([]byte) []byte {
		address, err := ports.Any()
		must(t, err)
		return []byte(address)
	})
	file = filepath.Join(testcluster.TempDir(t), "my cluster.yaml")
	must(t, os.WriteFile(file, text, 0o644))
	testcluster.MustRun(t, "init", "--config", file)
	cluster, err = config.Load(file)
	must(t, err)
	return file, cluster
}

func startNodes(t *testing.T, file string, cluster *config.Cluster) {
	t.Helper()
	var nodes []*testcluster.Server
	for _, name := range cluster.NodeNames() {
		nodes = append(nodes, testcluster.LaunchServer(t, "node", "--config", file, "--name", name))
	}
	for _, node := range nodes {
		node.AwaitReady()
	}
}

func TestTheExamplesRun(t *testing.T) {
	for _, name := range []string{"one-region", "three-regions", "nine-regions"} {
		t.Run(name, func(t *testing.T) {
			file, cluster := example(t, name)
			startNodes(t, file, cluster)
			testcluster.AwaitHealthy(t, file)
			first, last := testcluster.TempDir(t), testcluster.TempDir(t)
			testcluster.StartServer(t, "mount", "--config", file, "--region", cluster.Regions[0].Name, first)
			testcluster.StartServer(t, "mount", "--config", file, "--region", cluster.Regions[len(cluster.Regions)-1].Name, last)
			writeSynced(t, first+"/file", content(name, 3000))
			must(t, holds(last+"/file", content(name, 3000)))
		})
	}
}

func TestAMountByHand(t *testing.T) {
	file, cluster := example(t, "one-region")
	if again := testcluster.MustRun(t, "init", "--config", file); !strings.Contains(again, "nothing is missing") {
		t.Errorf("a second init said %q", again)
	}
	if report := testcluster.MustRun(t, "status", "--config", file); !strings.Contains(report, "NOT healthy") {
		t.Errorf("with no node up, status said:\n%s", report)
	}
	mountpoint := testcluster.TempDir(t)
	args := []string{"mount", "--config", file, "--region", west, "--memory-cache", "64 MB", "--pprof", "127.0.0.1:0", mountpoint}

	// It may start before the nodes, and waits for them.
	mount := testcluster.LaunchServer(t, args...)
	startNodes(t, file, cluster)
	mount.AwaitReady()
	writeSynced(t, mountpoint+"/file", content("by hand", manyBlocks))
	expectError(t, testcluster.Run(t, args...), 1, "already mounted", "unmount it")

	// After a crash, it takes the place of its own dead mount.
	mount.Kill()
	mount = testcluster.StartServer(t, args...)
	must(t, holds(mountpoint+"/file", content("by hand", manyBlocks)))
	mount.Stop()
	expectNothingLeft(t, mountpoint)

	mount = testcluster.StartServer(t, args...)
	must(t, fusedev.Unmount(mountpoint))
	if code := mount.Wait(); code != 0 {
		t.Errorf("after an unmount, it exited with %d", code)
	}
}
