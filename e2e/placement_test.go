package e2e

import (
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"globalfs/client"
	"globalfs/internal/testing/testcluster"
)

func placementOf(t *testing.T, path string) (placement client.Placement) {
	t.Helper()
	must(t, json.Unmarshal([]byte(testcluster.MustRun(t, "info", path, "--json")), &placement))
	return placement
}

func TestPlaceMovesATreeAndItsOpenFiles(t *testing.T) {
	t.Parallel()
	c := testcluster.Shared(t, "--wan=false")
	dir := filepath.Join(c.NewDir(global), "tree")
	must(t, os.MkdirAll(c.Path(west, dir, "sub"), 0o755))
	must(t, os.WriteFile(c.Path(west, dir, "sub", "file"), content(dir, manyBlocks), 0o644))
	open, err := os.OpenFile(c.Path(east, dir, "log"), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o644)
	must(t, err)

	var log []byte
	for _, partition := range []string{europe, east, global, west} {
		testcluster.MustRun(t, "place", c.Path(west, dir), partition)
		_, err := open.WriteString(partition)
		must(t, err)
		log = append(log, partition...)
		for _, region := range regions {
			if got := placementOf(t, c.Path(region, dir, "sub", "file")); got.Partition != partition || got.Copies != 3 {
				t.Fatalf("placed in %s, %s says %+v", partition, region, got)
			}
			must(t, holds(c.Path(region, dir, "sub", "file"), content(dir, manyBlocks)))
			must(t, holds(c.Path(region, dir, "log"), log))
		}
	}
	must(t, open.Close())

	expectError(t, testcluster.Run(t, "place", c.Path(west, dir, "sub"), east), 1, "below a local directory", "parent is global")
	expectError(t, testcluster.Run(t, "place", c.Path(west, dir), "mars"), 1, `no region "mars"`, "globalfs status")
	expectError(t, testcluster.Run(t, "place", c.Path(west, dir, "log"), east), 1, "not a directory", "give a directory")
	expectError(t, testcluster.Run(t, "info", string(c.Dir)), 1, "not on a GlobalFS mount", "give a path")

	if err := syscall.Rmdir(c.Path(east, dir)); !errors.Is(err, syscall.ENOTEMPTY) {
		t.Errorf("removing a boundary that is not empty gave %v", err)
	}
	must(t, os.RemoveAll(c.Path(east, dir)))
	if _, err := os.Stat(c.Path(europe, dir)); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("a removed boundary gives %v", err)
	}
}

func TestAPolicyPlacesNewChildren(t *testing.T) {
	t.Parallel()
	c := testcluster.Shared(t, "--wan=false")
	dir := c.NewDir(global)
	create := func(region, name string) string {
		must(t, os.WriteFile(c.Path(region, dir, name), []byte(name), 0o644))
		must(t, holds(c.Path(europe, dir, name), []byte(name)))
		return placementOf(t, c.Path(west, dir, name)).Partition
	}
	for policy, want := range map[string]string{europe: europe, "creator": east, global: global} {
		testcluster.MustRun(t, "place", "--children", c.Path(west, dir), policy)
		if got := create(east, policy); got != want || placementOf(t, c.Path(east, dir)).Children != policy {
			t.Errorf("under the policy %s, a file went to %s", policy, got)
		}
	}

	testcluster.MustRun(t, "place", "--children", c.Path(west, dir), "hash")
	used := map[string]bool{}
	for _, name := range "abcdefghijkl" {
		used[create(west, string(name))] = true
	}
	if len(used) != len(regions) || used[global] {
		t.Errorf("by hash, files went to %v", used)
	}

	if err := os.Link(c.Path(west, dir, europe), c.Path(west, dir, "link")); !errors.Is(err, syscall.EXDEV) {
		t.Errorf("a hard link across partitions gave %v", err)
	}
	must(t, os.Rename(c.Path(west, dir, europe), c.Path(west, dir, "creator")))
	must(t, holds(c.Path(east, dir, "creator"), []byte(europe)))
	must(t, os.RemoveAll(c.Path(west, dir)))
}
