// Package posix tests that mounts behave like one local disk. The tests act as other users, so they need root.
package posix

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"globalfs/internal/testing/testcluster"
)

func TestMain(m *testing.M) {
	unix.Umask(0)
	testcluster.Main(m)
}

const (
	west   = "us-west"
	east   = "us-east"
	global = "global"
)

func cluster(t *testing.T) *testcluster.Cluster {
	return testcluster.Shared(t, "--wan=false", "--regions", "2")
}

// A layout is a way for two mounts to share a directory. Each takes other paths through the caches.
type layout struct {
	name      string
	partition string
	a, b      string // the regions of the mounts
}

var (
	oneRegion   = layout{"one region", west, west, west}
	homeAndAway = layout{"home and away", west, west, east}
	awayAndHome = layout{"away and home", west, east, west}
	everywhere  = layout{"global", global, west, east}
)

// newDir returns the paths of a new directory in the two mounts. They end with a slash.
func (l layout) newDir(c *testcluster.Cluster) (a, b string) {
	dir := c.NewDir(l.partition)
	if l.a == l.b {
		return c.Path(l.a, dir) + "/", c.Mount(l.b).Dir + "/" + dir + "/"
	}
	return c.Path(l.a, dir) + "/", c.Path(l.b, dir) + "/"
}

func inLayouts(t *testing.T, test func(t *testing.T, a, b string), layouts ...layout) {
	c := cluster(t)
	for _, l := range layouts {
		a, b := l.newDir(c)
		t.Run(l.name, func(t *testing.T) {
			t.Parallel()
			test(t, a, b)
		})
	}
}

func inEveryLayout(t *testing.T, test func(t *testing.T, a, b string)) {
	inLayouts(t, test, oneRegion, homeAndAway, awayAndHome, everywhere)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func expect[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

func expectError(t *testing.T, what string, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

func compareBytes(got, want []byte) error {
	if bytes.Equal(got, want) {
		return nil
	}
	at := 0
	for at < min(len(got), len(want)) && got[at] == want[at] {
		at++
	}
	return fmt.Errorf("got %d bytes, want %d; from offset %d got %.16q, want %.16q", len(got), len(want), at, got[at:], want[at:])
}

func expectContent(t *testing.T, path string, want []byte) {
	t.Helper()
	got, err := os.ReadFile(path)
	must(t, err)
	must(t, compareBytes(got, want))
}

// noise returns bytes that follow from the seed. None is zero, so that a hole shows.
func noise(seed, size int) []byte {
	random, data := rand.New(rand.NewPCG(uint64(seed), 0)), make([]byte, size)
	for i := range data {
		data[i] = byte(1 + random.IntN(255))
	}
	return data
}

func write(t *testing.T, path string, data []byte) {
	t.Helper()
	must(t, os.WriteFile(path, data, 0o644))
}

// open opens a file until the test ends, unless it is closed before.
func open(t *testing.T, path string, flags int) *os.File {
	t.Helper()
	file, err := os.OpenFile(path, flags, 0o644)
	must(t, err)
	t.Cleanup(func() { _ = file.Close() })
	return file
}

func fd(file *os.File) int { return int(file.Fd()) }

func writeAt(t *testing.T, file *os.File, data []byte, offset int64) {
	t.Helper()
	_, err := file.WriteAt(data, offset)
	must(t, err)
}

// readAll reads a file of up to 1 MiB in one call, and asks for no attributes first.
func readAll(t *testing.T, file *os.File) []byte {
	t.Helper()
	buf := make([]byte, 1<<20)
	n, err := unix.Pread(fd(file), buf, 0)
	must(t, err)
	return buf[:n]
}

func stat(t *testing.T, path string) (st unix.Stat_t) {
	t.Helper()
	must(t, unix.Lstat(path, &st))
	return st
}

func fstat(t *testing.T, file *os.File) (st unix.Stat_t) {
	t.Helper()
	must(t, unix.Fstat(fd(file), &st))
	return st
}

func list(dir string) ([]string, error) {
	file, err := os.Open(dir)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	names, err := file.Readdirnames(0)
	slices.Sort(names)
	return names, err
}

func expectNames(t *testing.T, dir string, want ...string) {
	t.Helper()
	got, err := list(dir)
	must(t, err)
	if want = slices.Sorted(slices.Values(want)); !slices.Equal(got, want) {
		t.Fatalf("%s has %q, want %q", dir, got, want)
	}
}
