package e2e

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"globalfs/fuseclient/fusedev"
	"globalfs/internal/cluster/config"
	"globalfs/internal/testing/testcluster"
)

func TestWhatWasFsyncedSurvivesEveryStop(t *testing.T) {
	t.Parallel()
	c := testcluster.Start(t, "--wan=false")
	dirs := map[string]string{west: c.NewDir(global), east: c.NewDir(east), europe: c.NewDir(europe)}
	var written []string
	for round, stop := range []func(){
		func() { c.Stop(syscall.SIGTERM) },
		func() {
			c.KillAll()
			if stale, _ := fusedev.MountsBelow(string(c.Dir)); len(stale) != len(regions) {
				t.Errorf("the kill left these mounts to clear: %q", stale)
			}
		},
	} {
		for region, dir := range dirs {
			for _, size := range []int{100, manyBlocks} {
				name := filepath.Join(dir, fmt.Sprint(round, "-", size))
				writeSynced(t, c.Path(region, name), content(name, size))
				written = append(written, name)
			}
		}
		stop()
		c.Restart("--wan=false")
		for i, name := range written {
			for _, region := range regions {
				must(t, holds(c.Path(region, name), content(name, []int{100, manyBlocks}[i%2])))
			}
		}
	}
}

func TestARerunKeepsTheLayoutAndWhatTheUserDid(t *testing.T) {
	c := testcluster.Start(t, "--regions", "2", "--nodes", "1", "--storage", "async", "--wan=false")
	if info, err := os.Stat(c.Path(west, east)); err != nil || info.Mode() != fs.ModeDir|fs.ModeSticky|0o777 {
		t.Fatalf("a region's directory: %v, %v", info, err)
	}
	must(t, os.Remove(c.Path(west, east)))
	before, err := config.Load(c.Dir.ClusterFile())
	must(t, err)
	c.Stop(syscall.SIGINT)

	expectError(t, testcluster.Run(t, "dev", string(c.Dir), "--regions", "3"), 1, "--regions 2 --nodes 1 --storage async", "leave those flags out")
	squatter, err := net.Listen("tcp", before.Nodes()[0].Address)
	must(t, err)
	defer squatter.Close()
	c.Restart()

	report := c.Status()
	if len(report.Regions) != 2 || len(report.Regions[0].Nodes) != 1 || report.Durable || !report.Healthy {
		t.Fatalf("after a rerun without flags: %+v", report)
	}
	if address := report.Regions[0].Nodes[0].Address; address == squatter.Addr().String() {
		t.Errorf("the busy address %s was kept", address)
	}
	if _, err := os.Stat(c.Path(west, east)); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("the directory that the user removed: %v", err)
	}
}

func TestProcessesDieWithDev(t *testing.T) {
	c := testcluster.Start(t, "--regions", "1", "--nodes", "1", "--storage", "memory")
	writeSynced(t, c.Path(west, west, "file"), []byte("forgotten"))
	c.KillDev()
	testcluster.Eventually(t, func() error {
		if left := testcluster.ProcessesUsing(string(c.Dir)); len(left) > 0 {
			return fmt.Errorf("these live on: %q", left)
		}
		return nil
	})

	// A pid file whose number has gone to another process must not get that one killed.
	must(t, os.WriteFile(c.Dir.PidFile(west+"-a"), fmt.Appendln(nil, os.Getpid()), 0o644))
	c.Restart()
	if entries, err := os.ReadDir(c.Path(west, west)); err != nil || len(entries) > 0 {
		t.Errorf("a cluster in memory came back with %v, %v", entries, err)
	}

	busy, err := os.Open(c.Path(west, west))
	must(t, err)
	defer busy.Close()
	c.Stop(syscall.SIGTERM)
	expectNothingLeft(t, string(c.Dir))
}
