package e2e

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"globalfs/internal/clientcore"
	"globalfs/internal/testing/testcluster"
)

func blockCounts(t *testing.T, mountpoint string) (stats clientcore.Stats) {
	t.Helper()
	must(t, json.Unmarshal([]byte(testcluster.MustRun(t, "stats", "--json", mountpoint)), &stats))
	return stats
}

// expectFetched allows for each block's three copies: when a node is late the next is asked too, and both may answer.
func expectFetched(t *testing.T, m *testcluster.Mount, fromServers, fromPeers int) {
	t.Helper()
	if s := blockCounts(t, m.Dir); s.BytesFromServers < uint64(fromServers) || s.BytesFromServers > 3*uint64(fromServers) || s.BytesFromPeers != uint64(fromPeers) {
		t.Errorf("%d bytes came from servers and %d from peers, want %d and %d", s.BytesFromServers, s.BytesFromPeers, fromServers, fromPeers)
	}
}

func isServing(m *testcluster.Mount) bool {
	return strings.Contains(m.Log(), "serving blocks to other mounts")
}

func TestMountsFetchFromEachOtherOverTheWAN(t *testing.T) {
	c := testcluster.Shared(t)
	file, data := filepath.Join(c.NewDir(west), "file"), content("rush", 4*manyBlocks)
	writeSynced(t, c.Path(west, file), data)
	mounts := []*testcluster.Mount{c.Mount(europe, "--cooperate"), c.Mount(europe, "--cooperate")}
	failures := make([]error, len(mounts))
	var reading sync.WaitGroup
	for i, m := range mounts {
		reading.Go(func() { failures[i] = holds(filepath.Join(m.Dir, file), data) })
	}
	reading.Wait()
	must(t, errors.Join(failures...))
	a, b := blockCounts(t, mounts[0].Dir), blockCounts(t, mounts[1].Dir)
	if 2*(a.BytesFromPeers+b.BytesFromPeers) < uint64(len(data)) || a.BytesToPeers+b.BytesToPeers < a.BytesFromPeers+b.BytesFromPeers {
		t.Errorf("for %d bytes, the mounts count %+v and %+v", len(data), a, b)
	}

	before, taker := c.Traffic(), c.Mount(east, "--cooperate", "--no-serve")
	must(t, holds(filepath.Join(taker.Dir, file), data))
	fromPeers := blockCounts(t, taker.Dir).BytesFromPeers
	if crossed := c.Traffic()[europe].Sent - before[europe].Sent; 2*fromPeers < uint64(len(data)) || crossed < fromPeers {
		t.Errorf("%d bytes came from peers, and %d left their region", fromPeers, crossed)
	}
	if isServing(taker) || !isServing(mounts[0]) {
		t.Error("the wrong mounts listen")
	}
}

func TestAWarmCacheServesAfterARestart(t *testing.T) {
	c := testcluster.Shared(t)
	dir, cache, data := c.NewDir(west), testcluster.TempDir(t), content("warm", manyBlocks)
	must(t, os.Mkdir(c.Path(west, dir, "sub"), 0o755))
	writeSynced(t, c.Path(west, dir, "sub", "file"), data)
	testcluster.Shell(t, c.Path(west, dir), `ln -s /nowhere link; mkfifo pipe; printf x | dd of=sparse bs=1 seek=1T conv=fsync`)

	first := c.Mount(west, "--cache-dir", cache)
	if output := testcluster.MustRun(t, "warmup", filepath.Join(first.Dir, dir)); !strings.Contains(output, "1.0 MiB in 2 files") {
		t.Errorf("warmup says %q", output)
	}
	if expectFetched(t, first, len(data)+1, 0); isServing(first) {
		t.Error("a mount that does not cooperate listens")
	}
	first.Stop()

	second := c.Mount(west, "--cache-dir", cache, "--cooperate")
	testcluster.Eventually(t, func() error { // until its announcement has arrived
		reader := c.Mount(west, "--cooperate", "--no-serve")
		defer reader.Stop()
		must(t, holds(filepath.Join(reader.Dir, dir, "sub", "file"), data))
		if got := blockCounts(t, reader.Dir).BytesFromPeers; got != uint64(len(data)) {
			return fmt.Errorf("%d bytes came from peers", got)
		}
		return nil
	})
	expectFetched(t, second, 0, 0)

	uncached := c.Mount(west, "--no-cache")
	for path, want := range map[string]string{filepath.Join(uncached.Dir, dir): "the mount's cache holds 0 B", cache: "not on a GlobalFS mount"} {
		if result := testcluster.Run(t, "warmup", path); result.Code != 1 || !strings.Contains(result.Stderr, want) {
			t.Errorf("warmup of %s gave %+v", path, result)
		}
	}
}
