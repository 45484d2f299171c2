package posix

import (
	"errors"
	"flag"
	"fmt"
	"hash/crc32"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"globalfs/internal/testing/testcluster"
)

var (
	seed  = flag.Uint64("seed", 1, "of the random operations")
	steps = flag.Int("steps", 500, "how many random operations to run in each layout")
)

// A failure shows this many of the steps before it.
const shownSteps = 25

// TestRandomOperationsMatchALocalDisk makes each step on one of two mounts, and on a local directory.
func TestRandomOperationsMatchALocalDisk(t *testing.T) {
	inLayouts(t, func(t *testing.T, a, b string) { compareRandomSteps(t, a, b, *steps) }, oneRegion, homeAndAway, everywhere)
}

func TestRandomOperationsInStrictMode(t *testing.T) {
	c := cluster(t)
	dir := "/" + c.NewDir(west) + "/"
	compareRandomSteps(t, c.Mount(west, "--consistency", "strict").Dir+dir, c.Mount(east, "--consistency", "strict").Dir+dir, *steps/5) // nothing is cached
}

func compareRandomSteps(t *testing.T, a, b string, steps int) {
	random := rand.New(rand.NewPCG(*seed, uint64(crc32.ChecksumIEEE([]byte(t.Name())))))
	local := testcluster.TempDir(t) + "/"
	must(t, errors.Join(unix.Chmod(local, 0o777), unix.Chmod(a, 0o777)))
	mounted, model := newDescriptors(t), newDescriptors(t)
	var history []string
	mounts, mount := [2]string{a, b}, 0
	for i := range steps {
		// Staying on a mount for a while lets it hold inodes and write back.
		if random.IntN(4) == 0 {
			mount = 1 - mount
		}
		s := newStep(random, slices.Sorted(maps.Keys(describeTree(t, local, false))))
		got, want := s.run(mounts[mount], mounted), s.run(local, model)
		history = append(history, fmt.Sprintf("%d: on mount %d, %+v: %s", i, mount, s, got))
		if got != want {
			t.Fatalf("with -seed %d:\n%s\nbut the local disk says: %s", *seed, strings.Join(history[max(0, i-shownSteps):], "\n"), want)
		}
	}
	want := describeTree(t, local, true)
	for _, dir := range mounts {
		if got := describeTree(t, dir, true); !maps.Equal(got, want) {
			t.Errorf("with -seed %d, %s has\n%q\nbut the local disk has\n%q", *seed, dir, got, want)
		}
	}
}

// describeTree returns the paths below a directory. In detail, each has all that must be the same on any file system.
func describeTree(t *testing.T, dir string, inDetail bool) map[string]string {
	tree, firstNames := map[string]string{}, map[uint64]string{}
	must(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		name := strings.TrimPrefix(path, dir)
		if err != nil || name == "" {
			return err
		}
		if tree[name] = ""; !inDetail {
			return nil
		}
		st := stat(t, path)
		if firstNames[st.Ino] == "" {
			firstNames[st.Ino] = name
		}
		var content []byte
		if entry.Type().IsRegular() {
			content, err = os.ReadFile(path)
		}
		target, _ := os.Readlink(path)
		xattrs, xattrErr := describeXattrs(path)
		tree[name] = fmt.Sprintln(describeStat(&st), firstNames[st.Ino], crc32.ChecksumIEEE(content), target, xattrs)
		return errors.Join(err, xattrErr)
	}))
	return tree
}

func describeStat(st *unix.Stat_t) string {
	size, mtime := st.Size, "recent"
	if st.Mode&unix.S_IFMT == unix.S_IFDIR {
		size = 0
	}
	if st.Mtim.Sec < longAgo.Sec {
		mtime = fmt.Sprint(st.Mtim)
	}
	return fmt.Sprintf("mode %o, owner %d:%d, %d links, size %d, mtime %s", st.Mode, st.Uid, st.Gid, st.Nlink, size, mtime)
}

func describeXattrs(path string) (map[string]string, error) {
	names, err := listXattrs(path)
	values := map[string]string{}
	for _, name := range names {
		// The local disk may have labels of a security module.
		if err == nil && strings.HasPrefix(name, "user.") {
			values[name], err = getXattr(path, name)
		}
	}
	return values, err
}
