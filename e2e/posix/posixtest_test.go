package posix

import (
	"maps"
	"os"
	"slices"
	"testing"

	"github.com/hanwen/go-fuse/v2/posixtest"
	"golang.org/x/sys/unix"
)

// replaced holds the cases of the table that can't pass as they are, each with what must hold instead.
var replaced = map[string]func(*testing.T, string){
	// The table's case skips itself where there is no O_TMPFILE. Programs fall back on this errno.
	"Tmpfile": func(t *testing.T, dir string) {
		_, err := unix.Open(dir, unix.O_TMPFILE|unix.O_RDWR, 0o600)
		expectError(t, "O_TMPFILE", err, unix.EOPNOTSUPP)
	},
	// The table's case wants a process's fcntl locks to conflict with each other, and so fails on ext4 too.
	"FcntlFlockLocksFile": func(t *testing.T, dir string) {
		first, second := open(t, dir+"/f", os.O_RDWR|os.O_CREATE), open(t, dir+"/f", os.O_RDWR)
		must(t, lockRange(first, unix.F_SETLK, unix.F_WRLCK, 0, 0))
		must(t, lockRange(second, unix.F_SETLK, unix.F_RDLCK, 0, 0))
		expectError(t, "another owner's lock", lockRange(second, unix.F_OFD_SETLK, unix.F_WRLCK, 0, 0), unix.EAGAIN)
	},
}

func TestGoFuseTable(t *testing.T) {
	for _, partition := range []string{west, global} {
		t.Run(partition, func(t *testing.T) {
			c := cluster(t)
			for _, name := range slices.Sorted(maps.Keys(posixtest.All)) {
				test, dir := posixtest.All[name], c.Path(west, c.NewDir(partition))
				if replaced[name] != nil {
					test = replaced[name]
				}
				t.Run(name, func(t *testing.T) {
					defer func() {
						if t.Skipped() {
							t.Error("the case skipped itself, so something that it needs is missing")
						}
					}()
					test(t, dir)
				})
			}
		})
	}
}
