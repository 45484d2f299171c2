package e2e

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"globalfs/client"
	"globalfs/fuseclient/control"
	"globalfs/internal/clientcore"
	"globalfs/internal/testing/testcluster"
)

// expectTimeoutBetween takes the quickest of some calls, as a busy machine can only add to the time.
func expectTimeoutBetween(t *testing.T, what string, call func() error, least, most time.Duration) {
	var took []time.Duration
	for len(took) < 20 && (took == nil || slices.Min(took) >= most) {
		time.Sleep(least) // right after a timeout, a call fails at once
		start := time.Now()
		if err := call(); !errors.Is(err, syscall.ETIMEDOUT) {
			t.Errorf("%s gave %v; want ETIMEDOUT", what, err)
		}
		took = append(took, time.Since(start))
	}
	if t.Logf("%s took %v", what, took); slices.Min(took) < least || slices.Min(took) >= most {
		t.Errorf("%s did not time out between %v and %v", what, least, most)
	}
}

// Without the cue these calls would go on waiting, and then all but fsync would fail with EHOSTUNREACH.
func TestMaxTimeEndsCallsWhileARegionIsCutOff(t *testing.T) {
	c := testcluster.Shared(t, "--wan=false")
	far, near, shared := c.NewDir(east), c.NewDir(europe), c.NewDir(global)
	writeSynced(t, c.Path(east, far, "f"), []byte("far"))
	const limit = ".MaxTime=300"
	var open *os.File
	testcluster.Eventually(t, func() (err error) { // on a busy machine it can take longer than that
		open, err = os.OpenFile(c.Path(europe, limit, far, "f"), os.O_RDWR, 0)
		return err
	})
	defer open.Close()
	files, err := client.Connect(t.Context(), client.Options{ClusterFile: c.Dir.ClusterFile(), Region: europe})
	must(t, err)
	c.Fault("cut", europe)

	ctx, byAPI := t.Context(), filepath.Join(limit, far, "f")
	second := func(_ any, err error) error { return err }
	calls := map[string]func() error{
		"stat":          func() error { return second(os.Stat(c.Path(europe, limit, far, "f"))) },
		"an override":   func() error { return second(os.Stat(c.Path(europe, ".MaxTime=600000", limit, far))) },
		"listing":       func() error { return second(os.ReadDir(c.Path(europe, limit, far))) },
		"read":          func() error { return second(open.ReadAt(make([]byte, 1), 0)) },
		"write":         func() error { return second(open.WriteAt([]byte("f"), 0)) },
		"flock":         func() error { return syscall.Flock(int(open.Fd()), syscall.LOCK_EX) },
		"a global name": func() error { return os.Mkdir(c.Path(europe, limit, shared, "new"), 0o755) },
		"ReadFile":      func() error { return second(files.ReadFile(ctx, byAPI)) },
		"Rename":        func() error { return files.Rename(ctx, filepath.Join(limit, near, "x"), filepath.Join(far, "x")) },
		"Transact": func() error {
			return files.Transact(ctx, func(tx *client.Tx) error { return tx.Remove(byAPI) })
		},
	}
	var waits sync.WaitGroup
	for what, call := range calls {
		waits.Go(func() {
			if err := call(); !errors.Is(err, syscall.ETIMEDOUT) {
				t.Errorf("%s gave %v; want ETIMEDOUT", what, err)
			}
		})
	}
	waits.Wait()
	for _, what := range []string{"stat", "read", "a global name", "ReadFile"} {
		waits.Go(func() { expectTimeoutBetween(t, what, calls[what], 300*time.Millisecond, 600*time.Millisecond) })
	}
	waits.Wait()
	writeSynced(t, c.Path(europe, ".MaxTime=600000", near, "f"), []byte("near"))

	c.Mend()
	must(t, files.Close())
	testcluster.Eventually(t, func() error { return holds(c.Path(europe, limit, far, "f"), []byte("far")) })
}

func TestMaxTimeEndsTheWaitForALock(t *testing.T) {
	c := testcluster.Shared(t, "--wan=false")
	dir := c.NewDir(west)
	holder, err := os.Create(c.Path(west, dir, "f"))
	must(t, err)
	defer holder.Close()
	must(t, syscall.Flock(int(holder.Fd()), syscall.LOCK_EX))

	// A symbolic link can bring a cue into a path.
	must(t, os.Symlink(".MaxTime=200/f", c.Path(west, dir, "link")))
	var waiter *os.File
	testcluster.Eventually(t, func() (err error) {
		waiter, err = os.Open(c.Path(west, dir, "link"))
		return err
	})
	defer waiter.Close()
	if err := syscall.Flock(int(waiter.Fd()), syscall.LOCK_EX); !errors.Is(err, syscall.ETIMEDOUT) {
		t.Errorf("the wait gave %v; want ETIMEDOUT", err)
	}
}

func TestAMountFetchesWholeFilesAndLogsBadCues(t *testing.T) {
	c := testcluster.Shared(t, "--wan=false")
	dir, mount := c.NewDir(east), c.Mount(west)
	writeSynced(t, c.Path(east, dir, "f"), content(dir, 2*manyBlocks))
	for _, step := range []struct {
		cue     string
		fetched uint64
	}{{"", 0}, {".WholeFile", 2 * manyBlocks}} {
		file, err := os.Open(filepath.Join(mount.Dir, step.cue, dir, "f"))
		must(t, err)
		var stats clientcore.Stats
		must(t, errors.Join(file.Close(), control.Get(mount.Dir, control.StatsXattr, &stats)))
		// When a node is late, the next is asked too, and both answers count.
		if stats.BytesFromServers < step.fetched || stats.BytesFromServers > 3*step.fetched {
			t.Errorf("an open under %q fetched %d bytes; want %d", step.cue, stats.BytesFromServers, step.fetched)
		}
	}

	for bad, reason := range map[string]string{
		".MaxTime=1s": "whole number of milliseconds", ".Site=mars": "no such region",
		".RepLevel=4": "more than 3 nodes", ".RepSites=4": "number of regions is 3",
	} {
		if err := os.Mkdir(filepath.Join(mount.Dir, bad, "new"), 0o755); !errors.Is(err, syscall.EINVAL) {
			t.Errorf("%s gave %v; want EINVAL", bad, err)
		}
		awaitLogged(t, mount, bad)
		awaitLogged(t, mount, reason)
	}
}

func awaitLogged(t *testing.T, mount *testcluster.Mount, text string) {
	t.Helper()
	testcluster.Eventually(t, func() error {
		if !strings.Contains(mount.Log(), text) {
			return fmt.Errorf("the log does not say %q", text)
		}
		return nil
	})
}
