package e2e

import (
	"bytes"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"globalfs/internal/admin/maintenance"
	"globalfs/internal/cluster/config"
	"globalfs/internal/testing/testcluster"
)

// eachBlockFile visits the files under the blocks/ directories of the nodes whose names match.
func eachBlockFile(t *testing.T, c *testcluster.Cluster, nodes string, visit func(path string, size int64)) {
	t.Helper()
	dirs, err := filepath.Glob(filepath.Join(string(c.Dir), "data", nodes, "blocks"))
	must(t, err)
	for _, dir := range dirs {
		// Files may go meanwhile.
		_ = filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
			if err == nil && !entry.IsDir() {
				if info, err := entry.Info(); err == nil {
					visit(path, info.Size())
				}
			}
			return nil
		})
	}
}

func TestCollectionFreesWhatIsDeletedAndNothingElse(t *testing.T) {
	t.Parallel()
	c := testcluster.Start(t, "--regions", "2", "--nodes", "1", "--wan=false", "--mount-flag=--no-cache")
	config, size := c.Dir.ClusterFile(), 2*manyBlocks
	for _, dir := range []string{".", west} {
		for _, name := range []string{"kept", "open", "moved", "overwritten"} {
			writeSynced(t, c.Path(west, dir, name), content(dir+name, size))
		}
		writeSynced(t, c.Path(west, dir, "removed"), content(dir+"removed", 10*size))
		writeSynced(t, c.Path(west, dir, "twin"), content(dir+"kept", size))
	}
	var open []*os.File
	for i, dir := range []string{".", west} {
		file, err := os.Open(c.Path(east, dir, "open"))
		must(t, err)
		open = append(open, file)
		for _, name := range []string{"removed", "twin", "open"} {
			must(t, os.Remove(c.Path(west, dir, name)))
		}
		must(t, os.WriteFile(c.Path(west, dir, "overwritten"), []byte(dir), 0o644))
		must(t, os.Rename(c.Path(west, dir, "moved"), c.Path(west, east, fmt.Sprint(i))))
	}

	testcluster.MustRun(t, "gc", "--config", config)
	// Global files count in both regions.
	live, onDisk := int64(2*(2*size)+2*size+2*size), int64(0)
	if eachBlockFile(t, c, "*", func(_ string, size int64) { onDisk += size }); onDisk < live || onDisk > 2*live {
		t.Errorf("the blocks take %d bytes on disk, and %d are live", onDisk, live)
	}
	for i, dir := range []string{".", west} {
		must(t, holds(c.Path(east, dir, "kept"), content(dir+"kept", size)))
		must(t, holds(c.Path(east, dir, "overwritten"), []byte(dir)))
		must(t, holds(c.Path(east, east, fmt.Sprint(i)), content(dir+"moved", size)))
		if data, err := io.ReadAll(open[i]); err != nil || !bytes.Equal(data, content(dir+"open", size)) {
			t.Errorf("an open file without a name has lost its bytes: %v", err)
		}
		must(t, open[i].Close())
		// What was collected can be written again.
		writeSynced(t, c.Path(west, dir, "again"), content(dir+"overwritten", size))
		must(t, holds(c.Path(east, dir, "again"), content(dir+"overwritten", size)))
	}
	testcluster.MustRun(t, "fsck", "--config", config)
}

// filesLostWithout counts the files that have no good copy outside the first nodes of a cluster.
func filesLostWithout(t *testing.T, file string, nodes int) (lost int) {
	t.Helper()
	described, err := config.Load(file)
	must(t, err)
	var scope maintenance.Scope
	for _, node := range described.Nodes()[:nodes] {
		scope.Without = append(scope.Without, node.ID)
	}
	cluster, err := maintenance.Open(t.Context(), file)
	must(t, err)
	defer cluster.Close()
	must(t, cluster.CheckWithin(t.Context(), scope, func(maintenance.Finding) { lost++ }, func(maintenance.Checked) {}))
	return lost
}

func TestFsckNamesAFileWithNoGoodCopy(t *testing.T) {
	t.Parallel()
	c := testcluster.Start(t, "--regions", "1", "--mount-flag=--no-cache")
	config, data := c.Dir.ClusterFile(), content("rots", 100_000)
	must(t, os.Mkdir(c.Path(west, west, "d"), 0o755))
	writeSynced(t, c.Path(west, west, "d", "rots\n"), data)
	writeSynced(t, c.Path(west, west, "whole"), content("whole", 100_000))
	c.AwaitHealthy()
	for without, want := range map[int]int{2: 0, 3: 2} {
		if lost := filesLostWithout(t, config, without); lost != want {
			t.Errorf("without %d nodes, %d files have no copy", without, lost)
		}
	}
	rot := func(nodes string) (copies int) {
		eachBlockFile(t, c, nodes, func(path string, _ int64) {
			stored, _ := os.ReadFile(path)
			if at := bytes.LastIndex(stored, data); at >= 0 {
				file, err := os.OpenFile(path, os.O_WRONLY, 0)
				must(t, err)
				_, err = file.WriteAt([]byte("rot"), int64(at))
				must(t, err)
				must(t, file.Close())
				copies++
			}
		})
		return copies
	}

	if copies := rot("*-[ab]"); copies != 2 {
		t.Fatalf("found %d copies on two nodes", copies)
	}
	must(t, holds(c.Path(west, west, "d", "rots\n"), data))
	testcluster.Eventually(t, func() error {
		if out := testcluster.MustRun(t, "fsck", "--config", config); !strings.Contains(out, "us-west: checked 2 extents, of which 0 are short") {
			return fmt.Errorf("not mended: %s", out)
		}
		return nil
	})

	if copies := rot("*"); copies != 3 {
		t.Fatalf("found %d good copies after the repair", copies)
	}
	result := testcluster.Run(t, "fsck", "--config", config)
	if result.Code != 1 || !strings.Contains(result.Stdout, `"/us-west/d/rots\n": from byte 0 on`) || strings.Contains(result.Stdout, "whole") {
		t.Errorf("fsck gave %+v", result)
	}
	if _, err := os.ReadFile(c.Path(west, west, "d", "rots\n")); err == nil {
		t.Error("a file with no good copy was read")
	}
}
