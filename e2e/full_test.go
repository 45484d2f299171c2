package e2e

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"

	"globalfs/internal/testing/testcluster"
)

// Of this, 128 MiB are the reserve.
const smallDisk = 144 << 20

// startOnSmallDisk runs one node, whose directory is a file system of its own.
func startOnSmallDisk(t *testing.T) *testcluster.Cluster {
	return startWithSmallDisk(t, west+"-a", "--regions", "1", "--nodes", "1", "--wan=false")
}

func startWithSmallDisk(t *testing.T, node string, flags ...string) *testcluster.Cluster {
	c := testcluster.Start(t, flags...)
	c.Stop(syscall.SIGTERM)
	dir := c.Dir.Join("data", node)
	must(t, errors.Join(os.Rename(dir, dir+".old"), os.Mkdir(dir, 0o700)))
	must(t, syscall.Mount("tmpfs", dir, "tmpfs", 0, fmt.Sprint("size=", smallDisk)))
	t.Cleanup(func() {
		c.Stop(syscall.SIGTERM)
		must(t, syscall.Unmount(dir, syscall.MNT_DETACH))
	})
	testcluster.Shell(t, c.Dir.Join("data"), "cp -a "+node+".old/. "+node)
	c.Restart(flags...)
	return c
}

// fillUp returns how often add succeeded before the disk was full.
func fillUp(t *testing.T, limit int, add func(i int) error) int {
	t.Helper()
	for i := range limit {
		if err := add(i); errors.Is(err, syscall.ENOSPC) && i > 0 {
			return i
		} else if err != nil {
			t.Fatalf("number %d: %v", i, err)
		}
	}
	t.Fatal("more was written than the disk holds")
	return 0
}

func TestDiskFullOfBlocksGivesENOSPCAndRecovers(t *testing.T) {
	t.Parallel()
	c := startOnSmallDisk(t)
	path := func(i int) string { return c.Path(west, west, fmt.Sprint(i)) }
	write := func(i int) error {
		file, err := os.Create(path(i))
		if err != nil {
			return err
		}
		_, err = file.Write(content(fmt.Sprint(i), manyBlocks))
		return errors.Join(err, file.Sync(), file.Close())
	}
	written := fillUp(t, smallDisk/manyBlocks, write)

	var space syscall.Statfs_t
	if must(t, syscall.Statfs(path(0), &space)); int64(space.Bavail)*space.Bsize > 2*manyBlocks {
		t.Errorf("a full disk has %d blocks free", space.Bavail)
	}
	must(t, os.Mkdir(c.Path(west, west, "metadata has room"), 0o755))
	c.AwaitHealthy()
	for i := range written {
		must(t, holds(path(i), content(fmt.Sprint(i), manyBlocks)))
		// Every other file stays, so that the space takes a compaction to free.
		if i%2 == 1 {
			must(t, os.Remove(path(i)))
		}
	}
	testcluster.MustRun(t, "gc", "--config", c.Dir.ClusterFile())
	for i := range written / 3 {
		must(t, write(written+i))
	}
	testcluster.MustRun(t, "fsck", "--config", c.Dir.ClusterFile())
}

func TestDiskFullOfMetadataGivesENOSPCAndRecovers(t *testing.T) {
	t.Parallel()
	c := startOnSmallDisk(t)
	dir, target := c.Path(west, c.NewDir(west)), strings.Repeat("x", 4000)
	link := func(i int) error { return os.Symlink(target, fmt.Sprint(dir, "/", i)) }
	made := fillUp(t, smallDisk/len(target), link)

	c.AwaitHealthy()
	if entries, err := os.ReadDir(dir); err != nil || len(entries) != made {
		t.Fatalf("%d of %d links are there; error %v", len(entries), made, err)
	}
	must(t, os.RemoveAll(dir))
	testcluster.Eventually(t, func() error { return os.Mkdir(dir, 0o755) })
	testcluster.Eventually(t, func() error { return link(0) })
}
