package posix

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func create(path string, flags int, mode os.FileMode) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|flags, mode)
	if err != nil {
		return err
	}
	return file.Close()
}

func rename(from, to string, flags uint) error {
	return unix.Renameat2(unix.AT_FDCWD, from, unix.AT_FDCWD, to, flags)
}

func TestNamesComeAndGoAtOnce(t *testing.T) {
	inEveryLayout(t, func(t *testing.T, a, b string) {
		for kind, add := range map[uint32]func(string) error{
			unix.S_IFREG:  func(path string) error { return create(path, os.O_EXCL, 0o644) },
			unix.S_IFDIR:  func(path string) error { return os.Mkdir(path, 0o755) },
			unix.S_IFLNK:  func(path string) error { return os.Symlink("target", path) },
			unix.S_IFIFO:  func(path string) error { return unix.Mkfifo(path, 0o644) },
			unix.S_IFSOCK: func(path string) error { return unix.Mknod(path, unix.S_IFSOCK, 0) },
		} {
			expectError(t, "a missing name", unix.Lstat(b+"f", &unix.Stat_t{}), unix.ENOENT)
			expectNames(t, b)
			must(t, add(a+"f"))
			expect(t, "type", stat(t, b+"f").Mode&unix.S_IFMT, kind)
			expectNames(t, b, "f")
			must(t, os.Rename(b+"f", b+"g"))
			expectError(t, "the old name", unix.Lstat(a+"f", &unix.Stat_t{}), unix.ENOENT)
			must(t, os.Remove(a+"g"))
		}
	})
}

func TestOneOfTwoRivalsGetsAName(t *testing.T) {
	inEveryLayout(t, func(t *testing.T, a, b string) {
		write(t, a+"source", nil)
		for i, claim := range slices.Repeat([]func(dir, name string) error{
			func(dir, name string) error { return create(dir+name, os.O_EXCL, 0o644) },
			func(dir, name string) error { return os.Mkdir(dir+name, 0o755) },
			func(dir, name string) error { return os.Link(dir+"source", dir+name) },
			func(dir, name string) error {
				own, err := os.MkdirTemp(dir, "")
				return errors.Join(err, rename(own, dir+name, unix.RENAME_NOREPLACE))
			},
		}, 2) {
			name := fmt.Sprint("name", i)
			errs := together(func() error { return claim(a, name) }, func() error { return claim(b, name) })
			if (errs[0] == nil) == (errs[1] == nil) || !errors.Is(errors.Join(errs...), unix.EEXIST) {
				t.Fatalf("claim %d: %v", i, errs)
			}
		}
	})
}

func TestRivalCreatorsShareAFileIfItsModeAllows(t *testing.T) {
	inEveryLayout(t, func(t *testing.T, a, b string) {
		must(t, unix.Chmod(a, 0o777))
		for i, mode := range slices.Repeat([]os.FileMode{0o666, 0o600}, 4) {
			name := fmt.Sprint(i)
			as := func(u user, dir string) func() error {
				return func() error { return u.do(func() error { return create(dir+name, 0, mode) }) }
			}
			errs := together(as(alice, a), as(bob, b))
			if stat(t, a+name).Uid == uint32(bob.uid) {
				slices.Reverse(errs)
			}
			must(t, errs[0])
			if mode == 0o666 {
				must(t, errs[1])
			} else {
				expectError(t, "opening the winner's file", errs[1], unix.EACCES)
			}
		}
	})
}

func TestAReplacedFileIsNeverMissingOrMixed(t *testing.T) {
	inEveryLayout(t, func(t *testing.T, a, b string) {
		write(t, a+"f", make([]byte, 5000))
		churn := func(dir, own string) func() error {
			return func() error {
				for range 10 {
					err := errors.Join(os.WriteFile(dir+own, []byte(strings.Repeat(own, 5000)), 0o644), os.Rename(dir+own, dir+"f"))
					got, read := os.ReadFile(dir + "f")
					_, listed := list(dir)
					if err := errors.Join(err, read, listed, compareBytes(got, slices.Repeat(got[:min(1, len(got))], 5000))); err != nil {
						return err
					}
				}
				return nil
			}
		}
		mustTogether(t, churn(a, "a"), churn(b, "b"))
		expectNames(t, a, "f")
	})
}

func TestNamesAreBytes(t *testing.T) {
	a, b := everywhere.newDir(cluster(t))
	names := []string{"caf\xe9", "caf\u00e9", "cafe\u0301", "A", "a", " \n\\ ", "...", "\x01", "\xff"}
	for _, name := range names {
		must(t, os.Symlink(name, a+name))
	}
	expectNames(t, b, names...)
	for _, name := range names {
		target, err := os.Readlink(b + name)
		must(t, err)
		expect(t, "target", target, name)
	}
}

func TestRenameFlags(t *testing.T) {
	inEveryLayout(t, func(t *testing.T, a, b string) {
		must(t, errors.Join(os.MkdirAll(a+"from", 0o755), os.MkdirAll(a+"to/dir/inner", 0o755)))
		write(t, a+"from/file", []byte("data"))
		expectContent(t, b+"from/file", []byte("data"))
		expectError(t, "replacing", rename(a+"from/file", a+"to/dir", unix.RENAME_NOREPLACE), unix.EEXIST)
		expectError(t, "exchanging with nothing", rename(a+"from/file", a+"none", unix.RENAME_EXCHANGE), unix.ENOENT)
		expectError(t, "exchanging with an ancestor", rename(a+"to/dir/inner", a+"to", unix.RENAME_EXCHANGE), unix.EINVAL)
		expectError(t, "a whiteout", rename(a+"from/file", a+"none", unix.RENAME_WHITEOUT), unix.EINVAL)
		must(t, rename(a+"from/file", a+"to/dir", unix.RENAME_EXCHANGE))
		for _, dir := range []string{a, b} {
			expectContent(t, dir+"to/dir", []byte("data"))
			expectNames(t, dir+"from/file", "inner")
			expect(t, "links", fmt.Sprint(stat(t, dir+"from").Nlink, stat(t, dir+"to").Nlink), "3 2")
		}
	})
}

func TestInodesKeepTheirNumbersAndLocksAcrossPartitions(t *testing.T) {
	c := cluster(t)
	dirs := []string{c.NewDir(west), c.NewDir(global), c.NewDir(east), c.NewDir(west)}
	must(t, os.Mkdir(c.Path(west, dirs[0], "tree"), 0o755))
	file := open(t, c.Path(west, dirs[0], "tree/f"), os.O_RDWR|os.O_CREATE)
	tree := stat(t, c.Path(west, dirs[0], "tree")).Ino
	write(t, c.Path(west, dirs[2], "other"), nil)
	must(t, flocks.try(file))
	expectError(t, "a link", os.Link(file.Name(), c.Path(west, dirs[1], "link")), unix.EXDEV)
	expectError(t, "an exchange", rename(file.Name(), c.Path(west, dirs[2], "other"), unix.RENAME_EXCHANGE), unix.EXDEV)
	for i, to := range dirs[1:] {
		must(t, os.Rename(c.Path(west, dirs[i], "tree"), c.Path(west, to, "tree")))
		writeAt(t, file, noise(i, 100), 0)
		other := open(t, c.Path(east, to, "tree/f"), os.O_RDONLY)
		expect(t, "the directory", stat(t, c.Path(east, to, "tree")).Ino, tree)
		expect(t, "the file", fstat(t, other).Ino, fstat(t, file).Ino)
		must(t, compareBytes(readAll(t, other), noise(i, 100)))
		expectError(t, "the lock", flocks.try(other), unix.EAGAIN)
	}
}

// Orphans that nobody has open are gone after this time.
const reaperTime = 6 * time.Second

func TestWhatIsOpenOutlivesItsName(t *testing.T) {
	c, data := cluster(t), noise(1, 10_000)
	var files, others []*os.File
	for _, l := range []layout{oneRegion, homeAndAway, awayAndHome, everywhere} {
		a, b := l.newDir(c)
		for _, remover := range []string{a, b} {
			for _, name := range []string{"unlinked", "replaced", "new"} {
				write(t, a+name, data)
			}
			must(t, errors.Join(unix.Mkfifo(a+"fifo", 0o644), os.Mkdir(a+"dir", 0o755)))
			files = append(files, open(t, a+"unlinked", os.O_RDWR), open(t, a+"replaced", os.O_RDWR))
			// The kernel tells a mount of neither: a path descriptor is like a working directory.
			others = append(others, open(t, a+"fifo", os.O_RDWR), open(t, a+"dir", unix.O_PATH))
			must(t, os.Rename(remover+"new", remover+"replaced"))
			for _, name := range []string{"unlinked", "replaced", "fifo", "dir"} {
				must(t, os.Remove(remover+name))
			}
			expectNames(t, a)
		}
	}
	time.Sleep(reaperTime)
	for _, file := range files {
		must(t, errors.Join(file.Truncate(9000), file.Chmod(0o600), flocks.try(file)))
		writeAt(t, file, []byte("end"), 9000)
		must(t, file.Sync())
		must(t, compareBytes(readAll(t, file), append(data[:9000:9000], "end"...)))
	}
	for _, file := range append(files, others...) {
		expect(t, file.Name(), fstat(t, file).Nlink, 0)
	}
}
