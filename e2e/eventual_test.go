package e2e

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"globalfs/internal/testing/testcluster"
)

// On a busy machine the first of these is for when a partition must answer, and the second for when it can't.
const (
	patiently = ".EventualConsistency/.MaxTime=60000"
	hastily   = ".EventualConsistency/.MaxTime=300"
)

// hasVersions checks that a name and the conflicts beside it, which are from a region, hold the texts.
func hasVersions(path, region string, texts ...string) error {
	conflicts, err := filepath.Glob(path + ".conflict-" + region + "-*")
	if len(conflicts) != len(texts)-1 {
		return fmt.Errorf("%s has the conflicts %q", path, conflicts)
	}
	for i, version := range append([]string{path}, conflicts...) {
		err = errors.Join(err, holds(version, []byte(texts[i])))
	}
	return err
}

// awaitMerge returns when a region's mount has removed its journal.
func awaitMerge(t *testing.T, c *testcluster.Cluster, region string) {
	t.Helper()
	testcluster.Eventually(t, func() error {
		if _, err := os.Stat(c.Dir.Join("cache", "mount-"+region, "journal")); !errors.Is(err, os.ErrNotExist) {
			return errors.New("the journal is still there")
		}
		return nil
	})
}

func TestAMountWorksOnWithoutARegionAndMergesAfterItsCrash(t *testing.T) {
	t.Parallel()
	c := testcluster.Shared(t)
	dir := c.NewDir(europe)
	theirs := func(name string) string { return c.Path(europe, dir, name) }
	ours := func(name string) string { return c.Path(west, hastily, dir, name) }
	for _, name := range []string{"kept", "both", "removed"} {
		writeSynced(t, theirs(name), []byte("old"))
		must(t, holds(c.Path(west, patiently, dir, name), []byte("old")))
	}

	c.Fault("cut", europe)
	must(t, holds(ours("kept"), []byte("old")))
	must(t, errors.Join(os.Remove(ours("removed")), os.Mkdir(ours("sub"), 0o755), os.Symlink("large", ours("sub/link"))))
	writeSynced(t, ours("draft"), content("large", manyBlocks))
	must(t, os.Rename(ours("draft"), ours("sub/large")))
	writeSynced(t, ours("both"), []byte("ours"))
	for _, name := range []string{"both", "removed"} {
		writeSynced(t, theirs(name), []byte("theirs"))
	}

	c.Fault("kill", "mount-"+west)
	c.Fault("restart", "mount-"+west)
	must(t, errors.Join(holds(ours("sub/link"), content("large", manyBlocks)), holds(ours("both"), []byte("ours"))))
	if _, err := os.Stat(ours("removed")); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("the removed file gives %v", err)
	}
	must(t, holds(theirs("both"), []byte("theirs")))

	c.Mend()
	awaitMerge(t, c, west)
	for _, region := range []string{europe, west} {
		must(t, holds(c.Path(region, dir, "sub/link"), content("large", manyBlocks)))
		must(t, errors.Join(hasVersions(c.Path(region, dir, "both"), west, "theirs", "ours"), hasVersions(c.Path(region, dir, "removed"), west, "theirs")))
	}
}
