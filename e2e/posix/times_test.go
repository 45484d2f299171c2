package posix

import (
	"errors"
	"os"
	"testing"

	"golang.org/x/sys/unix"
)

var longAgo = unix.NsecToTimespec(981_173_106_123_456_789)

func setTime(path string, when unix.Timespec) error {
	return unix.UtimesNanoAt(unix.AT_FDCWD, path, []unix.Timespec{when, when}, unix.AT_SYMLINK_NOFOLLOW)
}

func TestATimeSetBeforeCloseStays(t *testing.T) {
	inEveryLayout(t, func(t *testing.T, a, b string) {
		written, stored := open(t, a+"written", os.O_RDWR|os.O_CREATE), open(t, a+"stored", os.O_RDWR|os.O_CREATE)
		data := noise(1, 5000)
		writeAt(t, written, data, 0)
		must(t, setTime(a+"written", longAgo))
		must(t, stored.Truncate(int64(len(data))))
		mapped(t, stored, func(view []byte) {
			copy(view, data)
			must(t, setTime(a+"stored", longAgo))
		})
		must(t, errors.Join(written.Sync(), written.Close(), stored.Close()))
		for _, path := range []string{a + "written", a + "stored", b + "written", b + "stored"} {
			expectContent(t, path, data)
			expect(t, path, stat(t, path).Mtim, longAgo)
		}
	})
}

func TestTimesMoveOnlyWhenPOSIXSaysSo(t *testing.T) {
	type moved struct{ mtime, ctime, dirMtime bool }
	nothing, status, content := moved{}, moved{ctime: true}, moved{mtime: true, ctime: true}
	inLayouts(t, func(t *testing.T, a, b string) {
		write(t, a+"f", []byte("data"))
		file := open(t, a+"f", os.O_RDWR)
		for _, step := range []struct {
			what string
			want moved
			do   func() error
		}{
			{"read", nothing, func() error { _, err := os.ReadFile(a + "f"); return err }},
			{"open and close", nothing, func() error { return open(t, a+"f", os.O_RDWR|os.O_CREATE).Close() }},
			{"fsync", nothing, file.Sync},
			{"lock", nothing, func() error { return unix.Flock(fd(file), unix.LOCK_EX) }},
			{"write nothing", nothing, func() error { _, err := unix.Write(fd(file), nil); return err }},
			{"rename to itself", nothing, func() error { return unix.Rename(a+"f", a+"f") }},
			{"chmod", status, func() error { return file.Chmod(0o600) }},
			{"chown", status, func() error { return file.Chown(1, 1) }},
			{"setxattr", status, func() error { return unix.Setxattr(a+"f", "user.a", nil, 0) }},
			{"link", moved{ctime: true, dirMtime: true}, func() error { return os.Link(a+"f", a+"g") }},
			{"unlink", moved{ctime: true, dirMtime: true}, func() error { return os.Remove(a + "g") }},
			{"write", content, func() error { _, err := file.WriteString("x"); return err }},
			{"store", content, func() error { mapped(t, file, func(view []byte) { view[0]++ }); return file.Sync() }},
			{"truncate", content, func() error { return file.Truncate(1) }},
			{"O_TRUNC", content, func() error { return open(t, a+"f", os.O_RDWR|os.O_TRUNC).Close() }},
		} {
			must(t, errors.Join(setTime(a+"f", longAgo), setTime(a, longAgo)))
			before := stat(t, a+"f")
			must(t, step.do())
			here, there := stat(t, a+"f"), stat(t, b+"f")
			expect(t, step.what, moved{here.Mtim != longAgo, here.Ctim != before.Ctim, stat(t, b).Mtim != longAgo}, step.want)
			expect(t, step.what+", on the other mount", [2]unix.Timespec{there.Mtim, there.Ctim}, [2]unix.Timespec{here.Mtim, here.Ctim})
		}
	}, homeAndAway, awayAndHome, everywhere)
}

func TestTimesOutsideTheUsualRange(t *testing.T) {
	a, b := everywhere.newDir(cluster(t))
	write(t, a+"f", nil)
	const limit = 9_223_372_035
	for set, want := range map[unix.Timespec]unix.Timespec{
		{}:                      {},
		{Sec: -86_400, Nsec: 1}: {Sec: -86_400, Nsec: 1},
		{Sec: 1 << 32}:          {Sec: 1 << 32},
		{Sec: 1 << 40}:          {Sec: limit},
		{Sec: -1 << 40}:         {Sec: -limit},
	} {
		must(t, setTime(a+"f", set))
		expect(t, "time", stat(t, b+"f").Mtim, want)
	}
}
