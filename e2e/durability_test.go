//go:build long

package e2e

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"globalfs/client"
	"globalfs/datastore/block"
	"globalfs/internal/admin/status"
	"globalfs/internal/dev/devdir"
	"globalfs/internal/testing/testcluster"
)

func seededBytes(seed byte, length int) []byte {
	data := make([]byte, length)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data)
	return data
}

func putAndSync(t *testing.T, files *client.Client, path string, data []byte) error {
	f, err := files.OpenFile(t.Context(), path, os.O_WRONLY|os.O_CREATE, 0o644)
	if err != nil {
		return err
	}
	_, err = f.Write(data)
	return errors.Join(err, f.Sync(), f.Close())
}

func checkHolds(t *testing.T, files *client.Client, path string, want []byte) {
	t.Helper()
	if got, err := files.ReadFile(t.Context(), path); err != nil || !bytes.Equal(got, want) {
		t.Fatalf("%s reads back wrong: %v", path, err)
	}
}

func checkKeptIn(t *testing.T, files *client.Client, path, partition string, copies int, regions ...string) {
	t.Helper()
	got, err := files.Placement(t.Context(), path)
	if err != nil || got.Partition != partition || got.Copies != copies || !slices.Equal(got.Regions, regions) {
		t.Fatalf("%s is at %+v: %v", path, got, err)
	}
}

func checkRefused(t *testing.T, err error, want syscall.Errno) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got %v, want %v", err, want)
	}
}

// awaitStored waits until the cluster is healthy, and each region's nodes hold so many bytes of blocks.
func awaitStored(t *testing.T, c *testcluster.Cluster, want ...int) {
	t.Helper()
	got := make([]int, len(want))
	defer func() { t.Logf("the regions hold %v bytes, of %v", got, want) }()
	c.AwaitStatus(func(report status.Report) bool {
		clear(got)
		for i, region := range report.Regions {
			for _, node := range region.Nodes {
				got[i] += int(node.BlockBytes)
			}
		}
		return report.Healthy && slices.Equal(got, want)
	})
}

func TestCopiesFollowTheCues(t *testing.T) {
	const size = 600_000
	c := testcluster.Start(t, "--regions", "1", "--wan=false")
	ctx, files, data := t.Context(), connectTo(t, c.Dir.ClusterFile(), "us-west"), seededBytes(1, size)
	checkRefused(t, files.Mkdir(ctx, ".RepLevel=4/many", 0o755), syscall.EINVAL)
	must(t, files.Mkdir(ctx, ".RepLevel=1/.KeepTogether/one", 0o755))
	must(t, putAndSync(t, files, "one/f", data))
	checkKeptIn(t, files, "one/f", "global", 1, "us-west")
	awaitStored(t, c, size)
	if !slices.ContainsFunc(c.Status().Regions[0].Nodes, func(n status.Node) bool { return n.BlockBytes == size }) {
		t.Error("what is kept together is on several nodes")
	}

	// The same bytes get their own copies wherever more are asked for, by a clone, a transaction or a write.
	must(t, files.Copy(ctx, "one/f", "plain"))
	awaitStored(t, c, 4*size)
	must(t, files.Transact(ctx, func(tx *client.Tx) error {
		return errors.Join(tx.Copy("plain", ".RepLevel=2/two"), tx.WriteFile("one/g", data, 0o644))
	}))
	awaitStored(t, c, 6*size)
	checkKeptIn(t, files, "two", "global", 2, "us-west")
	must(t, putAndSync(t, connectTo(t, c.Dir.ClusterFile(), "us-west"), "two", data))
	must(t, errors.Join(files.Remove(ctx, "plain"), files.Place(ctx, "one", "us-west")))
	testcluster.MustRun(t, "gc", "--config", c.Dir.ClusterFile())
	awaitStored(t, c, 3*size)
	checkHolds(t, connectTo(t, c.Dir.ClusterFile(), "us-west"), "one/g", data)

	archive := filepath.Join(t.TempDir(), "backup")
	testcluster.MustRun(t, "backup", "--config", c.Dir.ClusterFile(), archive)
	must(t, errors.Join(files.Remove(ctx, "one/f"), files.Remove(ctx, "one/g"), files.Remove(ctx, "one"), files.Remove(ctx, "two")))
	testcluster.MustRun(t, "gc", "--config", c.Dir.ClusterFile())
	awaitStored(t, c, 0)
	testcluster.MustRun(t, "restore", "--config", c.Dir.ClusterFile(), archive)
	awaitStored(t, c, 3*size)
	checkKeptIn(t, files, "one/f", "us-west", 1, "us-west")
	checkHolds(t, connectTo(t, c.Dir.ClusterFile(), "us-west"), "two", data)
}

func TestSyncLevelSaysHowManyCopiesAnFsyncWaitsFor(t *testing.T) {
	const size = 600_000
	c := testcluster.Start(t, "--regions", "1", "--wan=false")
	files := connectTo(t, c.Dir.ClusterFile(), "us-west")
	checkRefused(t, putAndSync(t, files, ".RepLevel=2/.SyncLevel=3/two", seededBytes(1, size)), syscall.EINVAL)
	must(t, putAndSync(t, files, ".SyncLevel=1/hasty", seededBytes(2, size)))
	awaitStored(t, c, 3*size)

	// With a node down, only the access that asks for all three copies fails.
	c.Fault(devdir.Kill, c.Status().Regions[0].Nodes[2].Name)
	strict, err := os.Create(c.Path(west, ".SyncLevel=3/strict"))
	must(t, err)
	_, err = strict.Write(seededBytes(3, size))
	must(t, errors.Join(err, putAndSync(t, files, "usual", seededBytes(4, size))))
	checkRefused(t, strict.Sync(), syscall.EHOSTUNREACH)
	c.Mend()
	must(t, errors.Join(strict.Sync(), strict.Close()))
	awaitStored(t, c, 9*size)
}

func TestSitesThroughTheLossOfARegion(t *testing.T) {
	const size = 300_000
	c := testcluster.Start(t, "--nodes", "1")
	ctx, files, data := t.Context(), connectTo(t, c.Dir.ClusterFile(), "us-west"), seededBytes(1, size)
	must(t, files.Mkdir(ctx, "us-east/.Site=us-east/east", 0o755))
	must(t, putAndSync(t, files, "us-east/east/.RepLevel=1/f", data))
	checkKeptIn(t, files, "us-east/east/f", "us-east", 1, "us-east")
	checkRefused(t, files.Mkdir(ctx, "us-east/east/.Site=us-west/d", 0o755), syscall.EINVAL)
	checkRefused(t, files.Mkdir(ctx, "us-east/.RepSites=2/d", 0o755), syscall.EINVAL)
	checkRefused(t, files.Mkdir(ctx, ".RepSites=4/d", 0o755), syscall.EINVAL)
	must(t, putAndSync(t, connectTo(t, c.Dir.ClusterFile(), "us-west"), "us-east/east/f", data))

	must(t, errors.Join(files.Mkdir(ctx, "top", 0o755), files.Mkdir(ctx, "top/.Site=eu-west/.RepSites=2/two", 0o755)))
	must(t, putAndSync(t, files, "top/two/f", data))
	checkKeptIn(t, files, "top/two/f", "global", 1, "eu-west", "us-east")
	testcluster.MustRun(t, "gc", "--config", c.Dir.ClusterFile())
	awaitStored(t, c, 0, 2*size, size)
	checkRefused(t, files.Rename(ctx, "top/two/f", "us-east/g"), syscall.EXDEV)
	checkRefused(t, files.Place(ctx, "top", "us-west"), syscall.EINVAL)

	creator := connectTo(t, c.Dir.ClusterFile(), "us-west")
	c.Fault(devdir.Cut, "eu-west")
	checkHolds(t, creator, "top/two/f", data)
	must(t, putAndSync(t, creator, "top/two/g", seededBytes(2, size))) // another region stands in for its home
	c.Mend()
	c.AwaitStatus(func(report status.Report) bool {
		return report.Healthy && report.Regions[2].Nodes[0].BlockBytes == 2*size
	})
}

func TestMaintenanceHonoursTheCues(t *testing.T) {
	c := testcluster.Start(t, "--regions", "1", "--wan=false")
	_, credentials := issue(t, c.Dir.ClusterFile(), "--root")
	name := filepath.Join(c.NewDir(west), "two")
	must(t, os.Mkdir(c.Path(west, ".RepLevel=2", name), 0o755))
	want := fragment(t, c.Path(west, ".SyncLevel=1", name))
	raw := connectRaw(t, c, credentials, west)
	if class := block.Name(extentsOf(t, raw, c.Path(west, name, "log"))[0].Block).Class(); class != (block.Class{Copies: 2, Hasty: true}) {
		t.Errorf("the log was written as %+v", class)
	}
	raw.leave()   // or gc would wait for it
	for range 2 { // the first compacts, which leaves garbage
		testcluster.MustRun(t, "gc", "--config", c.Dir.ClusterFile())
	}
	raw = connectRaw(t, c, credentials, west)
	if log := extentsOf(t, raw, c.Path(west, name, "log")); len(log) > 2 {
		t.Errorf("the log still has %d extents", len(log))
	}
	awaitStored(t, c, 2*(len(want["log"])+len(want["sliver"])))
	if text := testcluster.MustRun(t, "fsck", "--config", c.Dir.ClusterFile()); strings.Count(text, "of which 0 are short") != 2 {
		t.Errorf("fsck says %q", text)
	}

	// The second mount finds the blocks in the cache that the first has left on disk.
	cache := testcluster.TempDir(t)
	for _, fetches := range []bool{true, false} {
		reader := c.Mount(west, "--cache-dir", cache)
		must(t, holds(filepath.Join(reader.Dir, name, "log"), want["log"]))
		if fetched := statsOf(t, reader.Dir).BytesFromServers; fetched > 0 != fetches {
			t.Errorf("a mount fetched %d bytes", fetched)
		}
		reader.Stop()
	}
}
