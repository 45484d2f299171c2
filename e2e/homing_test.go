//go:build long

package e2e

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"globalfs/client"
	"globalfs/internal/dev/devdir"
	"globalfs/internal/testing/testcluster"
)

func awaitPartition(t *testing.T, files *client.Client, path, partition string) client.Placement {
	t.Helper()
	for deadline := time.Now().Add(2 * time.Minute); ; time.Sleep(100 * time.Millisecond) {
		if got, err := files.Placement(t.Context(), path); got.Partition == partition {
			return got
		} else if time.Now().After(deadline) {
			t.Fatalf("%s stays at %+v: %v", path, got, err)
		}
	}
}

func TestWhatASilentSiteCannotTakeMovesThereAfterARestart(t *testing.T) {
	c := testcluster.Start(t, "--nodes", "1", "--wan=false")
	creator, data := connectTo(t, c.Dir.ClusterFile(), west), content("late", manyBlocks)
	c.Fault(devdir.Cut, europe)
	must(t, creator.Mkdir(t.Context(), ".Site=eu-west/late", 0o755))
	must(t, putAndSync(t, creator, ".Site=eu-west/late/f", data))
	checkKeptIn(t, creator, "late/f", west, 1, west)
	must(t, creator.Close())
	c.Fault(devdir.Kill, west+"-a")
	c.Mend()
	reader := connectTo(t, c.Dir.ClusterFile(), europe)
	awaitPartition(t, reader, "late/f", europe)
	checkHolds(t, reader, "late/f", data)
}

var twoSmallRegions = []string{"--regions", "2", "--nodes", "1", "--wan=false"}

func fillerOf(c *testcluster.Cluster) string { return c.Dir.Join("data", east+"-a", "filler") }

// startWithAFullRegion leaves us-east no room for blocks, until the filler is removed.
func startWithAFullRegion(t *testing.T) *testcluster.Cluster {
	c := startWithSmallDisk(t, east+"-a", twoSmallRegions...)
	filler, err := os.Create(fillerOf(c))
	must(t, err)
	must(t, errors.Join(syscall.Fallocate(int(filler.Fd()), 0, 0, 32<<20), filler.Close()))
	testcluster.Eventually(t, func() error {
		var space syscall.Statfs_t
		if must(t, syscall.Statfs(c.Path(west, east), &space)); space.Bavail > 0 {
			return fmt.Errorf("%d blocks are free", space.Bavail)
		}
		return nil
	})
	return c
}

func TestWhatAFullSiteCannotTakeMovesThereLater(t *testing.T) {
	c := startWithAFullRegion(t)
	dir, near, data := c.NewDir(global), c.NewDir(west), content("late", manyBlocks)
	must(t, os.Mkdir(c.Path(west, dir, ".Site=us-east/tree"), 0o755))
	names := []string{".Site=us-east/file", "tree/inner", "tree/leaver"}
	for _, name := range names {
		writeSynced(t, c.Path(west, dir, name), data)
		expectPlacement(t, c.Path(west, dir, name), client.Placement{Partition: west, Regions: []string{west}, Copies: 1, Site: east, MovingTo: east})
	}
	if text := testcluster.MustRun(t, "info", c.Path(west, dir, "tree")); !strings.HasSuffix(text, "\nmoving to  us-east\n") {
		t.Errorf("info says %q", text)
	}
	must(t, os.Rename(c.Path(west, dir, "tree/leaver"), c.Path(west, near, "leaver")))
	expectPlacement(t, c.Path(west, near, "leaver"), client.Placement{Partition: west, Regions: []string{west}, Copies: 1})
	open, err := os.OpenFile(c.Path(west, dir, "file"), os.O_WRONLY|os.O_APPEND, 0)
	must(t, err)
	must(t, os.MkdirAll(c.Path(west, ".restore-0/1"), 0o700))
	writeSynced(t, c.Path(west, ".restore-0/1/.Site=us-east/staged"), nil)

	must(t, os.Remove(fillerOf(c)))
	files := connectTo(t, c.Dir.ClusterFile(), east)
	for _, name := range []string{"file", "tree/inner"} {
		awaitPartition(t, files, dir+"/"+name, east)
		expectPlacement(t, c.Path(west, dir, name), client.Placement{Partition: east, Regions: []string{east}, Copies: 1, Site: east})
		must(t, holds(c.Path(east, dir, name), data))
	}
	_, err = open.WriteString("more")
	must(t, errors.Join(err, open.Sync(), open.Close()))
	must(t, holds(c.Path(east, dir, "file"), append(data, "more"...)))

	// What a restore is still building stays where the restore has put it.
	expectPlacement(t, c.Path(west, ".restore-0/1/staged"), client.Placement{Partition: west, Regions: []string{west}, Copies: 1, Site: east, MovingTo: east})
	must(t, os.Rename(c.Path(west, ".restore-0/1"), c.Path(west, "restored")))
	awaitPartition(t, files, "restored/staged", east)
}

func TestABackupKeepsSitesAndWhatIsOnItsWayToOne(t *testing.T) {
	c, fresh := startWithAFullRegion(t), testcluster.Start(t, twoSmallRegions...)
	data, archive := content("saved", manyBlocks), filepath.Join(t.TempDir(), "backup")
	must(t, errors.Join(os.Mkdir(c.Path(west, ".Site=us-east/late"), 0o755), os.Mkdir(c.Path(west, ".RepSites=2/wide"), 0o755)))
	wanted := map[string]client.Placement{
		"late/f":                    {Partition: east, Regions: []string{east}, Copies: 1, Site: east},
		"wide/f":                    {Partition: global, Regions: []string{west, east}, Copies: 1, RepSites: 2},
		".Site=local/.RepSites=1/f": {Partition: west, Regions: []string{west}, Copies: 1, Site: "local", RepSites: 1},
	}
	for name := range wanted {
		writeSynced(t, c.Path(west, name), data)
	}
	testcluster.MustRun(t, "backup", "--config", c.Dir.ClusterFile(), archive)
	testcluster.MustRun(t, "restore", "--config", fresh.Dir.ClusterFile(), archive)
	awaitPartition(t, connectTo(t, fresh.Dir.ClusterFile(), west), "late/f", east)
	for name, want := range wanted {
		expectPlacement(t, fresh.Path(west, name), want)
		must(t, holds(fresh.Path(east, name), data))
	}
}

func TestCreatesFromTheJournalKeepTheirCues(t *testing.T) {
	c := testcluster.Start(t, "--nodes", "1", "--wan=false")
	dir, data := c.NewDir(global), content("journalled", manyBlocks)
	testcluster.Shell(t, c.Path(west, dir), "sync .")
	_, err := os.ReadDir(c.Path(west, patiently, dir))
	must(t, err)
	c.Fault(devdir.Cut, west)
	must(t, os.Mkdir(c.Path(west, hastily, dir, ".Site=us-east/.KeepTogether/tree"), 0o755))
	wanted := map[string]client.Placement{
		"tree/inner":         {Partition: east, Site: east, KeepTogether: true},
		".Site=eu-west/file": {Partition: europe, Site: europe},
		".RepSites=2/wide":   {Partition: global, RepSites: 2},
	}
	for name := range wanted {
		writeSynced(t, c.Path(west, hastily, dir, name), data)
	}

	c.Mend()
	files := connectTo(t, c.Dir.ClusterFile(), europe)
	for name, want := range wanted {
		got := awaitPartition(t, files, dir+"/"+name, want.Partition)
		if got.Site != want.Site || got.KeepTogether != want.KeepTogether || got.RepSites != want.RepSites {
			t.Errorf("%s is at %+v; want %+v", name, got, want)
		}
		testcluster.Eventually(t, func() error { return holds(c.Path(europe, dir, name), data) })
	}
}
