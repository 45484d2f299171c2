package posix

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"globalfs/fuseclient/control"
	"globalfs/internal/clientcore"
	"globalfs/internal/testing/testcluster"
)

func blockBytes(t *testing.T, path string) uint64 {
	t.Helper()
	var stats clientcore.Stats
	must(t, control.Get(path, control.StatsXattr, &stats))
	return stats.BytesToServers + stats.BytesFromServers
}

func copyRange(t *testing.T, from *os.File, fromOffset int64, to *os.File, toOffset int64, length int) int {
	t.Helper()
	n, err := unix.CopyFileRange(fd(from), &fromOffset, fd(to), &toOffset, length, 0)
	must(t, err)
	return n
}

func TestCopyFileRangeKeepsTheKernelsCachesRight(t *testing.T) {
	inEveryLayout(t, func(t *testing.T, a, b string) {
		for _, size := range []int{20_000, 400_000} {
			data, old := noise(1, size), noise(2, 10_000)
			write(t, a+"source", data)
			write(t, a+"target", old)
			source, target := open(t, a+"source", os.O_RDWR), open(t, a+"target", os.O_RDWR)
			must(t, compareBytes(readAll(t, target), old))
			mapped, err := unix.Mmap(fd(source), 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
			must(t, err)
			mapped[5000], data[5000] = 0, 0

			expect(t, "bytes copied inside", copyRange(t, source, 4999, target, 1, 3), 3)
			expect(t, "bytes copied up to the end", copyRange(t, source, 77, target, 9000, 1<<40), size-77)
			expect(t, "bytes copied at the end", copyRange(t, source, int64(size), target, 0, 1), 0)
			expect(t, "bytes copied within a file", copyRange(t, target, 0, target, 100, 10), 10)
			want := slices.Concat(old[:1], data[4999:5002], old[4:9000], data[77:])
			copy(want[100:], want[:10])
			must(t, errors.Join(compareBytes(readAll(t, target), want), unix.Munmap(mapped)))
			expect(t, "the size", fstat(t, target).Size, int64(len(want)))
			expectContent(t, b+"target", want)
		}
	})
}

func TestAMappingShowsWhatWasCopiedIntoIt(t *testing.T) {
	inEveryLayout(t, func(t *testing.T, a, _ string) {
		data, old := noise(1, 300_000), noise(2, 300_000)
		write(t, a+"source", data)
		write(t, a+"target", old)
		target := open(t, a+"target", os.O_RDWR)
		mapped, err := unix.Mmap(fd(target), 0, len(old), unix.PROT_READ, unix.MAP_SHARED)
		must(t, err)
		defer func() { must(t, unix.Munmap(mapped)) }()
		must(t, compareBytes(mapped, old))
		copyRange(t, open(t, a+"source", os.O_RDONLY), 0, target, 100_000, 5000)
		must(t, compareBytes(mapped, slices.Concat(old[:100_000], data[:5000], old[105_000:])))
	})
}

func TestCopiesThroughAMountMoveNoBytes(t *testing.T) {
	c := cluster(t)
	a, b := oneRegion.newDir(c)
	data := noise(1, 1<<20)
	write(t, a+"source", data)
	write(t, a+"tiny", []byte("tiny"))
	testcluster.Shell(t, b, `cp source plain; cp source sparse; truncate -s 5G sparse; mkdir dir
		"$1" cp tiny dir; "$1" cp source reference; "$1" concat joined tiny source tiny; sync .`, testcluster.Binary(t))
	sparse, target := open(t, b+"sparse", os.O_RDONLY), open(t, b+"large", os.O_WRONLY|os.O_CREATE)
	for offset, n := int64(0), 1; n > 0; offset += int64(n) {
		n = copyRange(t, sparse, offset, target, offset, 1<<40)
	}
	expect(t, "block bytes", blockBytes(t, b), 0)
	for name, want := range map[string][]byte{
		"plain": data, "reference": data, "dir/tiny": []byte("tiny"), "joined": slices.Concat([]byte("tiny"), data, []byte("tiny")),
	} {
		expectContent(t, a+name, want)
	}
	large := stat(t, a+"large")
	expect(t, "the size of a copy of over 32 bits", large.Size, 5<<30)
	expect(t, "its sectors", large.Blocks, 1<<20/512)
}

func TestConcatReplacesWhatTheKernelHasCached(t *testing.T) {
	inEveryLayout(t, func(t *testing.T, a, b string) {
		testcluster.Shell(t, a, `echo one >1; echo two >2; echo something longer >out`)
		out := open(t, a+"out", os.O_RDONLY)
		readAll(t, out)
		testcluster.MustRun(t, "concat", a+"out", a+"2", a+"1")
		must(t, compareBytes(readAll(t, out), []byte("two\none\n")))
		expectContent(t, b+"out", []byte("two\none\n"))
	})
}

func TestWrongCopiesAreExplainedAndChangeNothing(t *testing.T) {
	c := cluster(t)
	a, b := homeAndAway.newDir(c)
	testcluster.Shell(t, a, `echo precious >f; ln f link; echo secret >secret; chmod 600 secret; mkfifo fifo
		mkdir -p tree/sub taken/tree; mkdir -m 777 open; mkdir -m 700 closed; echo x >closed/f; cp -p secret tree/sub`)
	outside := testcluster.TempDir(t)
	write(t, outside+"/f", nil)
	for line, cause := range map[string]string{
		"concat f secret link":             "is the same file as",
		"cp f link":                        "is the same file as",
		"cp f .":                           "is the same file as",
		"cp f .Hotspot/f":                  "is the same file as",
		"cp secret .EventualConsistency/f": "leave that cue out",
		"concat f none":                    "no such file",
		"concat f tree":                    "is a directory",
		"concat tree f":                    "is a directory",
		"concat f fifo":                    "not a regular file",
		"cp f fifo":                        "not a regular file",
		"cp f none/":                       "no such file",
		"cp tree new":                      "add -r",
		"cp f " + b + "new":                "not on the same mount",
		"cp -r tree " + b + "x":            "not on the same mount",
		"cp f " + outside:                  "not on the same mount",
		"cp " + outside + "/f .":           "not on a GlobalFS mount",
		"cp -r tree tree/sub":              "into itself",
		"cp -r tree taken":                 "it exists",
		"cp -r tree f":                     "it exists",
		// By another user:
		"!cp secret open":   "permission is denied",
		"!cp closed/f open": "permission is denied",
		"!cp f new":         "permission is denied",
		"!cp -r tree open":  "permission is denied",
		"!cp -r taken new":  "permission is denied",
	} {
		line, other := strings.CutPrefix(line, "!")
		command := exec.Command("env", append([]string{"-C", a, testcluster.Binary(t)}, strings.Fields(line)...)...)
		if other {
			testcluster.AsNobody(command)
		}
		if result := testcluster.RunCommand(t, command); result.Code != 1 || !strings.Contains(result.Stderr, cause) || strings.Count(result.Stderr, "\n") != 1 {
			t.Errorf("%s gave %+v, want %q", line, result, cause)
		}
	}
	expectContent(t, b+"f", []byte("precious\n"))
	expectNames(t, b, "f", "link", "secret", "fifo", "tree", "taken", "open", "closed")
	expectNames(t, b+"open")
}

const treeSummary = `find . -printf '%p %y %m %U:%G %n %T@ %l\n' | sort; find . -type f | sort | xargs md5sum`

func TestACloneKeepsWhatCpKeeps(t *testing.T) {
	c := cluster(t)
	a, _ := awayAndHome.newDir(c)
	testcluster.Shell(t, a, `mkdir -p tree/a/b tree/empty; cd tree; seq 100000 >a/b/f; ln a/b/f hard; ln -s a/b link; mkfifo fifo; : >nothing
		echo x >other; chown 7:8 other; chmod 4750 other; chmod 555 a; touch -d 2001-02-03 a/b a/b/f`)
	must(t, unix.Setxattr(a+"tree/a/b/f", "user.colour", []byte("red"), 0))
	want := testcluster.Shell(t, a+"tree", treeSummary)
	elsewhere := c.Path(east, c.NewDir(global))
	for _, clone := range []string{a + "clone", elsewhere + "/clone"} {
		before := blockBytes(t, a)
		testcluster.MustRun(t, "cp", "-r", a+"tree", clone)
		if moved := blockBytes(t, a) - before; (moved == 0) != (clone == a+"clone") {
			t.Errorf("making %s moved %d bytes", clone, moved)
		}
		expect(t, "the clone", testcluster.Shell(t, clone, treeSummary), want)
		size, err := unix.Getxattr(clone+"/hard", "user.colour", nil)
		must(t, err)
		expect(t, "the size of its attribute", size, 3)
	}

	testcluster.Shell(t, a, `chmod 4755 tree/other; mkdir -m 777 open`)
	if result := testcluster.RunCommand(t, testcluster.AsNobody(exec.Command(testcluster.Binary(t), "cp", "-r", a+"tree", a+"open"))); result.Code != 0 {
		t.Fatalf("another user's clone gave %+v", result)
	}
	expect(t, "another user's clone", testcluster.Shell(t, a+"open/tree", `stat -c '%u %a' other a`), "65534 755\n65534 555\n")
}

// cloneDuring clones a tree a few times, while another region keeps changing it.
func cloneDuring(t *testing.T, setup string, change func(tree string, turn int) error, check string) {
	a, b := everywhere.newDir(cluster(t))
	testcluster.Shell(t, a, "mkdir tree; cd tree; "+setup)
	var changer errgroup.Group
	var done atomic.Bool
	changer.Go(func() (err error) {
		for turn := 0; err == nil && !done.Load(); turn++ {
			err = change(b+"tree/", turn)
			time.Sleep(time.Millisecond)
		}
		return err
	})
	defer func() { done.Store(true); must(t, changer.Wait()) }()
	for i := range 4 {
		testcluster.MustRun(t, "cp", "-r", a+"tree", fmt.Sprint(a, i))
		testcluster.Shell(t, fmt.Sprint(a, i), check)
	}
}

func TestACloneHasTheNamesOfOneMoment(t *testing.T) {
	cloneDuring(t, `mkdir {0..4}; : >0/token`, func(tree string, turn int) error {
		if turn > 500 {
			return nil // names that never rest could keep a clone out
		}
		return os.Rename(fmt.Sprint(tree, turn%5, "/token"), fmt.Sprint(tree, (turn+1)%5, "/token"))
	}, `test "$(find . -name token | wc -l)" = 1`)
}

func TestACloneHasTheBytesOfOneMoment(t *testing.T) {
	cloneDuring(t, `: >0; : >1`, func(tree string, turn int) error {
		file, err := os.OpenFile(fmt.Sprint(tree, turn%2), os.O_WRONLY|os.O_APPEND, 0)
		if err == nil {
			_, err = file.WriteString("x")
			err = errors.Join(err, file.Close())
		}
		return err
	}, `ahead=$(($(wc -c <0) - $(wc -c <1))); test $ahead = 0 -o $ahead = 1`)
}
