package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"globalfs/internal/testing/testcluster"
)

func TestClustersShareTheBlocksOfPublicDirectories(t *testing.T) {
	shared := testcluster.TempDir(t)
	// Whether a file's blocks are shared, by its path and mode.
	files := []struct {
		path   string
		mode   os.FileMode
		shared bool
	}{
		{"public/old/file", 0o644, true},
		{"public/new/file", 0o644, true},
		{"public/new/secret", 0o600, false},
		{"public/closed/file", 0o644, false},
		{"public/withdrawn/file", 0o644, false},
		{"file", 0o644, false},
	}
	for i, c := range []*testcluster.Cluster{testcluster.Shared(t, "--regions", "1", "--nodes", "1"), testcluster.Shared(t, "--regions", "1")} {
		dir := c.NewDir(global)
		testcluster.Shell(t, c.Path(west, dir), `umask 022; mkdir -p public/old public/withdrawn; touch public/old/file; chown 65534 public`)
		refused := testcluster.RunCommand(t, testcluster.AsNobody(exec.Command(testcluster.Binary(t), "public", c.Path(west, dir, "public"))))
		if refused.Code != 1 || !strings.Contains(refused.Stderr, "only root may") {
			t.Errorf("the owner's declaration gave %+v", refused)
		}
		testcluster.MustRun(t, "public", c.Path(west, dir, "public"))
		testcluster.MustRun(t, "public", "--off", c.Path(west, dir, "public", "withdrawn"))
		testcluster.Shell(t, c.Path(west, dir), `mkdir -m 755 public/new; mkdir -m 700 public/closed`)
		for _, file := range files {
			must(t, os.WriteFile(c.Path(west, dir, file.path), content(file.path, 5000), file.mode))
		}
		reader := c.Mount(west, "--shared-cache", shared)
		for _, file := range files {
			before := blockCounts(t, reader.Dir).BytesFromServers
			must(t, holds(filepath.Join(reader.Dir, dir, file.path), content(file.path, 5000)))
			if spared := blockCounts(t, reader.Dir).BytesFromServers == before; spared != (i > 0 && file.shared) {
				t.Errorf("in cluster %d, whether %s came from the shared cache is %t", i, file.path, spared)
			}
		}
		reader.Stop()
	}
}

func TestHotspotCooperatesAlsoInReadingAhead(t *testing.T) {
	c := testcluster.Shared(t, "--regions", "1")
	file, data := filepath.Join(c.NewDir(west), "file"), content("hot", 4*manyBlocks)
	writeSynced(t, c.Path(west, file), data)
	first, second, plain := c.Mount(west), c.Mount(west), c.Mount(west)
	must(t, holds(filepath.Join(first.Dir, ".Hotspot", file), data))
	must(t, holds(filepath.Join(second.Dir, ".Hotspot", file), data))
	must(t, holds(filepath.Join(plain.Dir, file), data))
	expectFetched(t, second, 0, len(data))
	expectFetched(t, plain, len(data), 0)
}
