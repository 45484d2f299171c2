package posix

import (
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"globalfs/internal/testing/testcluster"
)

// No call of these tests takes that long. Such a cue gives even a regular file another node in the kernel.
const patient = ".MaxTime=600000/"

// withAndWithoutCues runs a test on two paths of one directory in one mount.
func withAndWithoutCues(t *testing.T, test func(t *testing.T, a, b string)) {
	c := cluster(t)
	for _, way := range []struct{ name, partition, a, b string }{
		{"plain and cued", west, "", patient},
		{"cued and plain", global, patient, ""},
		{"two cues, in another region", east, ".WholeFile/", patient},
	} {
		dir := c.Path(west, c.NewDir(way.partition)) + "/"
		t.Run(way.name, func(t *testing.T) {
			t.Parallel()
			test(t, dir+way.a, dir+way.b)
		})
	}
}

func TestCuesLeadToTheSameFile(t *testing.T) {
	withAndWithoutCues(t, func(t *testing.T, a, b string) {
		_, err := os.Stat(b + "f")
		expectError(t, "stat before the file is made", err, fs.ErrNotExist)
		write(t, a+"f", noise(1, 10000))
		expect(t, "attributes", stat(t, b+"f"), stat(t, a+"f"))
		expect(t, "the directory's attributes", stat(t, b), stat(t, a))

		writer, reader := open(t, a+"f", os.O_RDWR), open(t, b+"f", os.O_RDONLY)
		for round := range 20 {
			want := noise(round, 10000+round)
			writeAt(t, writer, want, 0)
			must(t, compareBytes(readAll(t, reader), want))
		}
		must(t, writer.Truncate(5))
		must(t, writer.Truncate(6))
		must(t, compareBytes(readAll(t, reader), append(noise(19, 5), 0)))
		must(t, writer.Chmod(0o600))
		expect(t, "mode", fstat(t, reader).Mode, unix.S_IFREG|0o600)

		must(t, os.Link(a+"f", b+"g"))
		expect(t, "links", fstat(t, writer).Nlink+fstat(t, reader).Nlink, 4)
		must(t, os.Rename(a+"g", b+"h"))
		expectNames(t, a, "f", "h")
		must(t, errors.Join(os.Remove(a+"f"), os.Remove(a+"h")))
		expect(t, "links after removal", fstat(t, reader).Nlink, 0)
		_, err = os.Stat(b + "h")
		expectError(t, "stat after removal", err, fs.ErrNotExist)
	})
}

func TestCuesShareLocks(t *testing.T) {
	withAndWithoutCues(t, func(t *testing.T, a, b string) {
		one, other := open(t, a+"f", os.O_RDWR|os.O_CREATE), open(t, b+"f", os.O_RDWR)
		must(t, unix.Flock(fd(one), unix.LOCK_EX))
		expectError(t, "flock", unix.Flock(fd(other), unix.LOCK_EX|unix.LOCK_NB), unix.EAGAIN)

		lock := unix.Flock_t{Type: unix.F_WRLCK}
		must(t, unix.FcntlFlock(one.Fd(), unix.F_SETLK, &lock))
		must(t, unix.FcntlFlock(other.Fd(), unix.F_SETLK, &lock)) // the same process
		expectError(t, "an OFD lock", unix.FcntlFlock(other.Fd(), unix.F_OFD_SETLK, &lock), unix.EAGAIN)
		must(t, open(t, b+"f", os.O_RDONLY).Close()) // which ends the process's locks
		must(t, unix.FcntlFlock(other.Fd(), unix.F_OFD_SETLK, &lock))
	})
}

func TestCuesWithMappingsProgramsAndPipes(t *testing.T) {
	withAndWithoutCues(t, func(t *testing.T, a, b string) {
		write(t, a+"f", []byte("old"))
		mapped, err := unix.Mmap(fd(open(t, a+"f", os.O_RDWR)), 0, 3, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
		must(t, err)
		defer func() { must(t, unix.Munmap(mapped)) }()
		expectContent(t, b+"f", []byte("old"))
		expect(t, "a store", testcluster.Shell(t, b, `printf new 1<>f; cat f`), "new")
		testcluster.Eventually(t, func() error { return compareBytes(mapped, []byte("new")) })
		copy(mapped, "map")
		must(t, open(t, b+"f", os.O_RDONLY).Sync())
		expectContent(t, b+"f", []byte("map"))

		script := `cp /bin/echo "$1"echo; mkfifo "$1"pipe; ./echo piped >pipe & cat "$1"pipe; wait`
		expect(t, "output", strings.TrimSpace(testcluster.Shell(t, b, script, a)), "piped")
	})
}

// Each update goes through one of several paths, and all of them must show it at once.
func TestCuedPathsAgreeAfterEveryUpdate(t *testing.T) {
	t.Parallel()
	c := cluster(t)
	dir, model := c.Path(west, c.NewDir(west))+"/", t.TempDir()+"/"
	paths := []string{dir, dir + patient, dir + ".Site=local/", dir + ".wholefile/" + patient}
	random := rand.New(rand.NewPCG(1, 2))
	names := []string{"a", "b", "c"}
	describe := func(path string) string {
		var st unix.Stat_t
		statErr := unix.Lstat(path, &st)
		data, err := os.ReadFile(path)
		if st.Mode&unix.S_IFDIR != 0 {
			st.Size = 0
		}
		return fmt.Sprintf("%v %v %o %d %d %x", statErr, errors.Unwrap(err), st.Mode, st.Nlink, st.Size, data)
	}
	for step := range 300 {
		x, y, n := names[random.IntN(3)], names[random.IntN(3)], random.IntN(40)
		kind := random.IntN(9)
		update := []func(p, q string) error{
			func(p, _ string) error { return errors.Unwrap(os.WriteFile(p+x, noise(step, n), 0o644)) },
			func(p, _ string) error { return errors.Unwrap(os.WriteFile(p+x, noise(step, 9), 0o644)) },
			func(p, _ string) error { return unix.Truncate(p+x, int64(n)) },
			func(p, _ string) error { return unix.Chmod(p+x, 0o700+uint32(n)) },
			func(p, _ string) error { return unix.Unlink(p + x) },
			func(p, _ string) error { return unix.Mkdir(p+x, 0o755) },
			func(p, _ string) error { return unix.Rmdir(p + x) },
			func(p, q string) error { return unix.Link(p+x, q+y) },
			func(p, q string) error { return unix.Rename(p+x, q+y) },
		}[kind]
		if x == y && kind == 8 {
			continue
		}
		expect(t, fmt.Sprint("step ", step), update(paths[random.IntN(4)], paths[random.IntN(4)]), update(model, model))
		for _, path := range paths {
			for _, name := range names {
				expect(t, fmt.Sprintf("after step %d, of kind %d, %s", step, kind, path+name), describe(path+name), describe(model+name))
			}
		}
	}
}

func TestCuesAreNoNames(t *testing.T) {
	t.Parallel()
	c := cluster(t)
	name := c.NewDir(west)
	dir, raw := c.Path(west, name)+"/", c.Mount(west, "--no-cues").Dir+"/"+name+"/"
	must(t, errors.Join(os.MkdirAll(dir+".Hotspot/.hotspot/sub", 0o755), os.Mkdir(dir+".site", 0o755)))
	write(t, raw+".WholeFile", nil)
	expectNames(t, raw, ".WholeFile", ".site", "sub")
	expectNames(t, dir+".WholeFile", ".site", "sub")

	expectError(t, "mkdir", unix.Mkdir(dir+".Hotspot", 0o755), unix.EEXIST)
	expectError(t, "create", os.WriteFile(dir+".Hotspot", nil, 0o644), unix.EISDIR)
	expectError(t, "rmdir", unix.Rmdir(dir+"sub/.Hotspot"), unix.EINVAL)
	expectError(t, "rename to a cue", unix.Rename(dir+".site", dir+"sub/.Hotspot"), unix.EINVAL)
	expectError(t, "rename of a cue", unix.Rename(dir+"sub/.Hotspot", dir+"other"), unix.EINVAL)
	expectError(t, "rename to itself", unix.Rename(dir+patient+"sub", dir+"sub"), unix.EINVAL)
	expectError(t, "rename into itself", unix.Rename(dir+"sub", dir+patient+"sub/below"), unix.EINVAL)
	expectNames(t, raw, ".WholeFile", ".site", "sub")

	// Other ways to the same directory and cues must not move the working directory.
	got := testcluster.Shell(t, dir, `cd -P .Hotspot/.WholeFile/sub; ls "$1".WholeFile/.Hotspot/sub "$1"sub/.Hotspot/.WholeFile >/dev/null; /bin/pwd -P`, dir)
	expect(t, "getcwd", strings.TrimSpace(got), dir+".Hotspot/.WholeFile/sub")
	expect(t, "what .. leads to after a cue", stat(t, dir+"sub/.Hotspot/..").Ino, stat(t, dir+"sub").Ino)
}
