package e2e

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"syscall"
	"testing"

	"golang.org/x/sync/errgroup"

	"globalfs/internal/clientcore"
	"globalfs/internal/testing/testcluster"
)

func statsOf(t *testing.T, mountpoint string) (stats clientcore.Stats) {
	t.Helper()
	must(t, json.Unmarshal([]byte(testcluster.MustRun(t, "stats", mountpoint, "--json")), &stats))
	return stats
}

func awaitRelease(t *testing.T, mountpoint string) {
	t.Helper()
	testcluster.Eventually(t, func() error {
		if grants := statsOf(t, mountpoint).Grants; grants > 0 {
			return fmt.Errorf("%d grants are still held", grants)
		}
		return nil
	})
}

func TestANewTreeIsWrittenBackAndThenNeedsNoWAN(t *testing.T) {
	t.Parallel()
	c := testcluster.Shared(t)
	dir, before := filepath.Join(c.NewDir(global), "tree"), statsOf(t, c.Path(west))
	const files = 200
	nameOf := func(i int) string { return fmt.Sprintf("d%d/f%d", i%7, i) }
	for i := range files {
		must(t, os.MkdirAll(filepath.Dir(c.Path(west, dir, nameOf(i))), 0o755))
		must(t, os.WriteFile(c.Path(west, dir, nameOf(i)), content(dir+nameOf(i), 1+i*37), 0o644))
	}
	if written := statsOf(t, c.Path(west)).WrittenBack - before.WrittenBack; written < 2*files-10 {
		t.Errorf("only %d updates of %d were written back", written, 2*files)
	}

	awaitRelease(t, c.Path(west))
	c.AwaitHealthy()
	c.Fault("cut", europe)
	for i := range files {
		must(t, holds(c.Path(europe, dir, nameOf(i)), content(dir+nameOf(i), 1+i*37)))
	}
}

func TestARecallInTheMiddleOfALargeWrite(t *testing.T) {
	t.Parallel()
	c := testcluster.Shared(t)
	dir := c.NewDir(global)
	const piece, before, after = 256 << 10, 41, 4
	data := content(dir, (before+after)*piece)
	file, err := os.Create(c.Path(west, dir, "large"))
	must(t, err)
	defer func() { must(t, file.Close()) }()
	recalls := statsOf(t, c.Path(west)).Recalls

	var returned atomic.Int64
	var group errgroup.Group
	for i, chunk := range slices.Collect(slices.Chunk(data, piece)) {
		_, err := file.Write(chunk)
		must(t, err)
		if returned.Add(piece); i == before-1 {
			group.Go(func() error {
				atLeast := returned.Load()
				seen, err := os.ReadFile(c.Path(east, dir, "large"))
				if err == nil && (int64(len(seen)) < atLeast || !bytes.HasPrefix(data, seen)) {
					err = fmt.Errorf("read %d bytes that are not the first %d or more written", len(seen), atLeast)
				}
				return err
			})
		}
		if i == before+after/2 {
			must(t, group.Wait())
		}
	}
	must(t, holds(c.Path(europe, dir, "large"), data))
	if statsOf(t, c.Path(west)).Recalls == recalls {
		t.Error("nothing was recalled")
	}
}

func TestTwoMountsThatEachNeedWhatTheOtherHolds(t *testing.T) {
	t.Parallel()
	c := testcluster.Shared(t)
	dir := c.NewDir(global)
	const files = 4
	pairs := [][2]string{{west, east}, {east, west}}
	for _, pair := range pairs {
		must(t, os.Mkdir(c.Path(pair[0], dir, pair[0]), 0o755))
	}
	var group errgroup.Group
	for _, pair := range pairs {
		own, other := pair[0], pair[1]
		for i := range files {
			must(t, os.WriteFile(c.Path(own, dir, own, fmt.Sprint(own, i)), content(fmt.Sprint(own, i), 5000), 0o644))
		}
		group.Go(func() (err error) {
			for i := range files {
				name := fmt.Sprint(own, i)
				err = errors.Join(err, os.Rename(c.Path(own, dir, own, name), c.Path(own, dir, other, name)))
			}
			return err
		})
	}
	must(t, group.Wait())
	for _, pair := range pairs {
		entries, err := os.ReadDir(c.Path(europe, dir, pair[1]))
		if err != nil || len(entries) != files {
			t.Fatalf("%s has %d entries: %v", pair[1], len(entries), err)
		}
		for i := range files {
			name := fmt.Sprint(pair[0], i)
			must(t, holds(c.Path(europe, dir, pair[1], name), content(name, 5000)))
		}
	}
}

// holdUnsent leaves the mount with a write that it can't commit, by pausing the nodes until the mount is paused.
// No test may run beside it: a child process would inherit the descriptor, and wait for the mount to close it.
func holdUnsent(t *testing.T, c *testcluster.Cluster, holder *testcluster.Mount, path string) *os.File {
	t.Helper()
	writeSynced(t, path, []byte("committed"))
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	must(t, err)
	_, err = file.WriteAt([]byte("c"), 0) // so that it is certainly held now
	must(t, errors.Join(err, file.Sync()))
	node := c.Pid(west + "-a")
	must(t, syscall.Kill(node, syscall.SIGSTOP))
	_, err = file.WriteAt([]byte("in flight"), 0)
	holder.Signal(syscall.SIGSTOP)
	must(t, errors.Join(err, syscall.Kill(node, syscall.SIGCONT)))
	return file
}

func TestAPausedHolderResumes(t *testing.T) {
	c := testcluster.Shared(t, "--regions", "1", "--nodes", "1")
	dir, holder := c.NewDir(global), c.Mount(west)
	file := holdUnsent(t, c, holder, filepath.Join(holder.Dir, dir, "file"))
	must(t, holds(c.Path(west, dir, "file"), []byte("committed")))

	holder.Signal(syscall.SIGCONT)
	must(t, errors.Join(file.Sync(), file.Close()))
	must(t, holds(c.Path(west, dir, "file"), []byte("in flight")))
}

func TestAPausedHolderIsFencedWhenItsFileIsNeeded(t *testing.T) {
	c := testcluster.Shared(t, "--regions", "1", "--nodes", "1")
	dir, holder := c.NewDir(global), c.Mount(west)
	// A killed holder lapses in the same half minute. Only a strict read needs what it held.
	abandoned, killed, strict := c.NewDir(global)+"/file", c.Mount(west), c.Mount(west, "--consistency", "strict")
	writeSynced(t, filepath.Join(killed.Dir, abandoned), []byte("left behind"))
	killed.Kill()
	locked, err := os.Create(filepath.Join(holder.Dir, dir, "lock"))
	must(t, err)
	must(t, syscall.Flock(int(locked.Fd()), syscall.LOCK_EX))
	file := holdUnsent(t, c, holder, filepath.Join(holder.Dir, dir, "file"))

	writeSynced(t, c.Path(west, dir, "file"), []byte("taken over"))
	must(t, holds(filepath.Join(strict.Dir, abandoned), []byte("left behind")))
	taken, err := os.Open(c.Path(west, dir, "lock"))
	must(t, err)
	must(t, errors.Join(syscall.Flock(int(taken.Fd()), syscall.LOCK_EX|syscall.LOCK_NB), taken.Close()))

	holder.Signal(syscall.SIGCONT)
	syncErr := file.Sync()
	_, writeErr := file.WriteAt([]byte("x"), 0)
	_, lockedErr := locked.WriteAt([]byte("x"), 0)
	for call, err := range map[string]error{"fsync": syncErr, "write": writeErr, "close": file.Close(), "a write under the lost lock": lockedErr} {
		if !errors.Is(err, syscall.EIO) {
			t.Errorf("%s gave %v, not EIO", call, err)
		}
	}
	_ = locked.Close()
	testcluster.Eventually(t, func() error { return holds(filepath.Join(holder.Dir, dir, "file"), []byte("taken over")) })
	writeSynced(t, filepath.Join(holder.Dir, dir, "later"), []byte("works again"))
	if lost := statsOf(t, holder.Dir).LostUpdates; lost != 1 {
		t.Errorf("stats counts %d lost updates, not 1", lost)
	}
	if holder.Signal(syscall.SIGTERM); holder.Wait() != 1 {
		t.Errorf("a mount that lost an update did not exit with 1:\n%s", holder.Log())
	}
}

func TestAKilledHolderLeavesAPrefix(t *testing.T) {
	t.Parallel()
	c := testcluster.Shared(t)
	dir := c.NewDir(global)
	const synced, files = 20, 600
	nameOf := func(i int) string { return fmt.Sprintf("f%04d", i) }
	for i := range files {
		if i == synced-1 {
			writeSynced(t, c.Path(west, dir, nameOf(i)), content(nameOf(i), 3000))
		} else {
			must(t, os.WriteFile(c.Path(west, dir, nameOf(i)), content(nameOf(i), 3000), 0o644))
		}
	}
	c.Fault("kill", "mount-"+west)
	c.Fault("restart", "mount-"+west)
	must(t, os.WriteFile(c.Path(east, dir, "later"), nil, 0o644))

	entries, err := os.ReadDir(c.Path(east, dir))
	must(t, err)
	kept := len(entries) - 1
	if kept < synced {
		t.Fatalf("%d files are left of %d that were synced", kept, synced)
	}
	for i := range kept {
		// The last may have been created and not yet written.
		if path := c.Path(east, dir, nameOf(i)); i < kept-1 || i < synced || holds(path, nil) != nil {
			must(t, holds(path, content(nameOf(i), 3000)))
		}
	}
}
