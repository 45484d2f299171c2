package e2e

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"globalfs/client"
	"globalfs/fuseclient/control"
	"globalfs/internal/testing/testcluster"
)

const (
	manyNames  = 10_500   // more than a rename can carry
	largeBytes = 40 << 20 // more than one parcel takes
)

// meanwhile repeats some work until the function that it returns is called.
func meanwhile(t *testing.T, work func() error) (stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	failure := make(chan error, 1)
	go func() {
		var err error
		for ; err == nil && ctx.Err() == nil; time.Sleep(10 * time.Millisecond) {
			err = work()
		}
		failure <- err
	}()
	return func() {
		t.Helper()
		cancel()
		must(t, <-failure)
	}
}

// interruptPlace signals the command once it has found all inodes. It returns what the command said.
func interruptPlace(t *testing.T, dir, partition string, signal syscall.Signal) string {
	t.Helper()
	var output bytes.Buffer
	command := exec.Command(testcluster.Binary(t), "place", dir, partition)
	command.Stderr = &output
	must(t, command.Start())
	testcluster.Eventually(t, func() error {
		var placed client.PlaceProgress
		if err := control.Get(dir, control.PlacedXattr, &placed); err != nil || placed.Inodes < manyNames {
			return errors.Join(err, errors.New("the tree has not been gone through"))
		}
		return nil
	})
	must(t, command.Process.Signal(signal))
	if command.Wait() == nil {
		t.Fatal("the move was over before the signal")
	}
	return output.String()
}

// placeInTwoGoes cancels a call in the middle of the large file, and checks that the next one copies only the rest.
func placeInTwoGoes(t *testing.T, c *testcluster.Cluster, dir, partition string) {
	t.Helper()
	files, err := client.Connect(t.Context(), client.Options{ClusterFile: c.Dir.ClusterFile(), Region: partition})
	must(t, err)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	var first, second client.PlaceProgress
	err = files.PlaceWithProgress(ctx, "/"+dir, partition, func(placed client.PlaceProgress) {
		if first = placed; placed.Bytes > largeBytes/2 {
			cancel()
		}
	})
	if !errors.Is(err, context.Canceled) {
		t.Fatalf("a cancelled call got to %+v, and gave %v", first, err)
	}
	must(t, files.PlaceWithProgress(t.Context(), "/"+dir, partition, func(placed client.PlaceProgress) { second = placed }))
	if must(t, files.Close()); second.Bytes == 0 || second.Bytes > largeBytes/2 {
		t.Errorf("after %+v, the next call has copied %+v", first, second)
	}
}

// lockInAProcess returns a function that reads through the locked descriptor, and ends the process.
// A descriptor of the test's own would hang each command that it starts while the mount is paused.
func lockInAProcess(t *testing.T, path string) (finish func() error) {
	t.Helper()
	command := exec.CommandContext(t.Context(), "bash", "-ec", `exec 3<"$0"; flock 3; echo; read -r; head -c1 <&3 >/dev/null`, path)
	in, err := command.StdinPipe()
	must(t, err)
	out, err := command.StdoutPipe()
	must(t, errors.Join(err, command.Start()))
	_, err = out.Read(make([]byte, 1))
	must(t, err)
	return func() error {
		_, err := fmt.Fprintln(in)
		return errors.Join(err, command.Wait())
	}
}

func inodeOf(t *testing.T, path string) uint64 {
	t.Helper()
	var stat syscall.Stat_t
	must(t, syscall.Stat(path, &stat))
	return stat.Ino
}

func TestPlaceTakesBoundariesAlong(t *testing.T) {
	t.Parallel()
	c := testcluster.Shared(t, "--wan=false")
	dir, outside := c.NewDir(global), c.NewDir(global)
	paths := []string{"plain", "sub/east/file", "sub/europe/file", "sub/hashed/a", "sub/hashed/b", "sub/hashed/c"}
	scatter := func() {
		for name, region := range map[string]string{"east": east, "europe": europe} {
			testcluster.MustRun(t, "place", c.Path(west, dir, "sub", name), region)
		}
	}
	must(t, os.MkdirAll(c.Path(west, dir, "sub/hashed"), 0o755))
	testcluster.MustRun(t, "place", "--children", c.Path(west, dir, "sub/hashed"), "hash")
	for _, path := range paths {
		must(t, os.MkdirAll(filepath.Dir(c.Path(west, dir, path)), 0o755))
		must(t, os.WriteFile(c.Path(west, dir, path), content(path, 100), 0o644))
	}
	scatter()
	// A boundary that has had a second name, in its own partition.
	hashed := c.Path(west, dir, "sub/hashed/a")
	second := c.Path(west, c.NewDir(placementOf(t, hashed).Partition), "second")
	must(t, os.Link(hashed, second))
	must(t, os.Remove(second))
	must(t, os.Link(c.Path(west, dir, "plain"), c.Path(west, outside, "link")))
	expectError(t, testcluster.Run(t, "place", c.Path(west, dir), europe), 1, "a hard link leads out", "run this again")
	must(t, os.Remove(c.Path(west, outside, "link")))

	for _, partition := range []string{global, europe, global} {
		testcluster.MustRun(t, "place", c.Path(west, dir), partition)
		for _, path := range paths {
			must(t, holds(c.Path(east, dir, path), content(path, 100)))
			if got := placementOf(t, c.Path(europe, dir, path)).Partition; got != partition {
				t.Errorf("placed in %s, %s is in %s", partition, path, got)
			}
		}
		if partition == global {
			scatter()
		}
	}
	must(t, os.RemoveAll(c.Path(east, dir)))
}
