package posix

import (
	"errors"
	"fmt"
	"os"
	"testing"

	"golang.org/x/sys/unix"
)

// modeOf asks for the mode alone, so that it gets what the kernel would go by in running the file.
func modeOf(t *testing.T, path string) string {
	t.Helper()
	var st unix.Statx_t
	must(t, unix.Statx(unix.AT_FDCWD, path, 0, unix.STATX_MODE, &st))
	return fmt.Sprintf("%o", st.Mode&0o7777)
}

func TestATeamSharesADirectory(t *testing.T) { inEveryLayout(t, shareInATeam) }

func shareInATeam(t *testing.T, a, b string) {
	must(t, errors.Join(os.Chown(a, 0, team), unix.Chmod(a, 0o3770)))
	must(t, alice.do(func() error { return errors.Join(os.Mkdir(a+"dir", 0o770), create(a+"f", 0, 0o660)) }))
	expect(t, "the group", stat(t, b+"f").Gid, team)
	expect(t, "the directory's mode", modeOf(t, b+"dir"), "2770")
	must(t, bob.do(func() error {
		return errors.Join(os.Truncate(b+"f", 5), unix.Setxattr(b+"f", "user.a", nil, 0), unix.Utimes(b+"f", nil), os.Link(b+"f", b+"dir/g"), os.Remove(b+"dir/g"))
	}))
	expectError(t, "removing from a sticky directory", bob.do(func() error { return unix.Unlink(b + "f") }), unix.EPERM)
	expectError(t, "chmod", bob.do(func() error { return os.Chmod(b+"f", 0o666) }), unix.EPERM)
	expectError(t, "an outsider", carol.do(func() error { return create(b+"h", 0, 0o644) }), unix.EACCES)
	expectError(t, "another's group", alice.do(func() error { return os.Chown(a+"f", -1, bob.gid) }), unix.EPERM)

	must(t, alice.do(func() error { return os.Chown(a+"f", -1, alice.gid) }))
	expectError(t, "a former member", bob.do(func() error { return create(b+"f", 0, 0) }), unix.EACCES)
	must(t, alice.do(func() error { return os.Chown(a+"f", -1, team) }))
	must(t, bob.do(func() error { return create(b+"f", 0, 0) }))
}

func TestADescriptorKeepsItsAccess(t *testing.T) {
	inEveryLayout(t, func(t *testing.T, a, b string) {
		must(t, unix.Chmod(a, 0o777))
		must(t, alice.do(func() error {
			file, err := os.OpenFile(a+"f", os.O_RDWR|os.O_CREATE, 0o444)
			if err != nil {
				return err
			}
			_, before := file.WriteString("one ")
			taken := root.do(func() error { return errors.Join(os.Chown(b+"f", 0, 0), os.Chmod(b+"f", 0)) })
			_, after := file.WriteString("two three")
			return errors.Join(before, taken, after, file.Truncate(7), file.Close())
		}))
		expectContent(t, b+"f", []byte("one two"))
	})
}

func TestChangingAFileTakesItsSetIDBits(t *testing.T) {
	writeWith := func(flags int) func(string, *os.File) error {
		return func(path string, _ *os.File) error {
			file, err := os.OpenFile(path, os.O_WRONLY|flags, 0)
			if err == nil && flags != os.O_TRUNC {
				_, err = file.WriteString("x")
			}
			return errors.Join(err, file.Close())
		}
	}
	changes := map[string]func(path string, openedByRoot *os.File) error{
		"write": writeWith(0), "append": writeWith(os.O_APPEND), "O_TRUNC": writeWith(os.O_TRUNC),
		"truncate":         func(path string, _ *os.File) error { return os.Truncate(path, 1) },
		"inherited append": func(_ string, file *os.File) error { _, err := file.WriteString("x"); return err },
		"inherited punch": func(_ string, file *os.File) error {
			return unix.Fallocate(fd(file), unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, 0, 1)
		},
	}
	inLayouts(t, func(t *testing.T, a, b string) {
		for what, change := range changes {
			for i, c := range []struct {
				by   user
				mode uint32
				want string
			}{{root, 0o6777, "6777"}, {alice, 0o6777, "777"}, {alice, 0o2666, "2666"}, {carol, 0o2666, "666"}} {
				name := fmt.Sprint(what, i)
				write(t, a+name, []byte("data"))
				must(t, errors.Join(os.Chown(a+name, 0, team), unix.Chmod(a+name, c.mode)))
				file := open(t, a+name, os.O_WRONLY|os.O_APPEND)
				must(t, c.by.do(func() error { return change(a+name, file) }))
				if here, there := modeOf(t, a+name), modeOf(t, b+name); here != c.want || there != c.want {
					t.Errorf("%s of mode %o by user %d: got %s and %s, want %s", what, c.mode, c.by.uid, here, there, c.want)
				}
			}
		}
	}, awayAndHome, everywhere)
}
