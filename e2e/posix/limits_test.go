package posix

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

func getXattr(path, name string) (string, error) {
	buf := make([]byte, namespace.MaxXattrValue)
	n, err := unix.Lgetxattr(path, name, buf)
	return string(buf[:max(n, 0)]), err
}

func listXattrs(path string) ([]string, error) {
	buf := make([]byte, namespace.MaxXattrNames)
	n, err := unix.Llistxattr(path, buf)
	return strings.FieldsFunc(string(buf[:max(n, 0)]), func(r rune) bool { return r == 0 }), err
}

func TestXattrs(t *testing.T) {
	inEveryLayout(t, func(t *testing.T, a, b string) {
		write(t, a+"f", nil)
		for _, value := range []string{"one", "", "\x00\xff"} {
			must(t, unix.Setxattr(a+"f", "user.a", []byte(value), 0))
			got, err := getXattr(b+"f", "user.a")
			must(t, err)
			expect(t, "value", got, value)
		}
		_, err := unix.Getxattr(b+"f", "user.a", make([]byte, 1))
		expectError(t, "a short buffer", err, unix.ERANGE)
		expectError(t, "creating", unix.Setxattr(b+"f", "user.a", nil, unix.XATTR_CREATE), unix.EEXIST)
		expectError(t, "replacing", unix.Setxattr(b+"f", "user.b", nil, unix.XATTR_REPLACE), unix.ENODATA)
		expectError(t, "an unknown namespace", unix.Setxattr(b+"f", "other.a", nil, 0), unix.EOPNOTSUPP)
		_, err = getXattr(b+"f", "system.posix_acl_access")
		expectError(t, "an ACL", err, unix.EOPNOTSUPP)

		must(t, unix.Setxattr(a+"f", "trusted.a", nil, 0))
		for want, u := range map[string]user{"[trusted.a user.a]": root, "[user.a]": alice} {
			var names []string
			must(t, u.do(func() (err error) { names, err = listXattrs(b + "f"); return err }))
			expect(t, "names", fmt.Sprint(names), want)
		}
		must(t, unix.Removexattr(b+"f", "user.a"))
		expectError(t, "removing again", unix.Removexattr(a+"f", "user.a"), unix.ENODATA)
	})
}

func TestEachLimitHasItsErrno(t *testing.T) {
	inLayouts(t, func(t *testing.T, a, _ string) {
		file := open(t, a+"f", os.O_RDWR|os.O_CREATE)
		long := func(length int) string { return strings.Repeat("n", length) }
		for what, limit := range map[string]struct {
			most   int
			beyond unix.Errno
			try    func(int) error
		}{
			"name":        {255, unix.ENAMETOOLONG, func(n int) error { return os.Mkdir(a+long(n), 0o755) }},
			"target":      {4095, unix.ENAMETOOLONG, func(n int) error { return os.Symlink(long(n), a+fmt.Sprint(n)) }},
			"size":        {1 << 50, unix.EFBIG, func(n int) error { return file.Truncate(int64(n)) }},
			"write":       {1 << 50, unix.EFBIG, func(n int) error { _, err := file.WriteAt([]byte{1}, int64(n-1)); return err }},
			"fallocate":   {1 << 50, unix.EFBIG, func(n int) error { return unix.Fallocate(fd(file), 0, 0, int64(n)) }},
			"xattr name":  {255, unix.ERANGE, func(n int) error { return unix.Setxattr(a+"f", "user."+long(n-5), nil, 0) }},
			"xattr value": {64 << 10, unix.E2BIG, func(n int) error { return unix.Setxattr(a+"f", "user.a", make([]byte, n), 0) }},
			"all xattrs": {3, unix.ENOSPC, func(n int) (err error) {
				for i := range n {
					err = errors.Join(err, unix.Setxattr(a, fmt.Sprint("user.", i), make([]byte, 64<<10), 0))
				}
				return err
			}},
		} {
			expectError(t, what+" at the limit", limit.try(limit.most), nil)
			expectError(t, what+" beyond the limit", limit.try(limit.most+1), limit.beyond)
		}
	}, awayAndHome, everywhere)
}

func TestTheLocksOnAFileAreLimited(t *testing.T) {
	a, _ := homeAndAway.newDir(cluster(t))
	file := open(t, a+"f", os.O_RDWR|os.O_CREATE)
	for i := range int64(namespace.MaxLocks) {
		must(t, lockRange(file, unix.F_SETLK, unix.F_WRLCK, 2*i, 1))
	}
	expectError(t, "one more", lockRange(file, unix.F_SETLK, unix.F_WRLCK, 1<<20, 1), unix.ENOLCK)
	must(t, lockRange(file, unix.F_SETLK, unix.F_WRLCK, 0, 0))
}

// inodes is a store without entries or extents.
type inodes map[namespace.Ino]*namespace.Inode

func (s inodes) Inode(ino namespace.Ino) (*namespace.Inode, error)  { return s[ino], nil }
func (inodes) Entry(namespace.Ino, string) (namespace.Entry, error) { return namespace.Entry{}, nil }
func (inodes) Reaches(*namespace.Users, *namespace.Inode) bool      { return true }
func (inodes) Covered(namespace.Ino, int64, int64) (int64, error)   { return 0, nil }

// These would take minutes to reach through a mount.
func TestLinksAndExtentsAreLimited(t *testing.T) {
	link := &metawire.Op{Link: &metawire.Link{Ino: 2, Dir: namespace.Root, Name: "link"}}
	write := &metawire.Op{WriteExtents: &metawire.Write{Ino: 2, Extents: []*metawire.Extent{namespace.Extent{Length: 1}.Encode()}}}
	try := func(op *metawire.Op, links, extents int32) error {
		store := inodes{namespace.Root: namespace.NewRoot(), 2: {Ino: 2, Mode: unix.S_IFREG, Nlink: links, Extents: extents}}
		_, err := namespace.Execute(store, partition.Global, 1, &metawire.Command{Op: op, Caller: &namespace.Caller{}})
		return err
	}
	must(t, try(link, namespace.MaxLinks-1, 0))
	expectError(t, "a link", try(link, namespace.MaxLinks, 0), unix.EMLINK)
	must(t, try(write, 1, namespace.MaxExtents-2)) // a write may also split one
	expectError(t, "a write", try(write, 1, namespace.MaxExtents), unix.EFBIG)
}

func TestATreeMayBeDeeperThanAPathIsLong(t *testing.T) {
	a, b := everywhere.newDir(cluster(t))
	name := strings.Repeat("d", 50)
	descend := func(dir string, step func(parent int)) {
		at, err := unix.Open(dir, unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
		must(t, err)
		for range 2 * unix.PathMax / len(name) {
			step(at)
			next, err := unix.Openat(at, name, unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
			must(t, errors.Join(err, unix.Close(at)))
			at = next
		}
		must(t, unix.Close(at))
	}
	descend(a, func(parent int) { must(t, unix.Mkdirat(parent, name, 0o755)) })
	descend(b, func(int) {})
}

func TestStatfsHasRealFigures(t *testing.T) {
	c := cluster(t)
	var disk unix.Statfs_t
	must(t, unix.Statfs(string(c.Dir), &disk))
	for _, l := range []layout{homeAndAway, awayAndHome, everywhere} {
		a, _ := l.newDir(c)
		var st unix.Statfs_t
		must(t, unix.Statfs(a, &st))
		// All nodes share one disk here, and each counts it as its own.
		total, most := st.Blocks*uint64(st.Frsize), 6*disk.Blocks*uint64(disk.Frsize)
		if total == 0 || total > most || st.Bavail == 0 || st.Bavail >= st.Blocks || st.Ffree >= st.Files || st.Namelen != 255 {
			t.Errorf("%s: got %+v on a disk with %+v", l.name, st, disk)
		}
	}
}
