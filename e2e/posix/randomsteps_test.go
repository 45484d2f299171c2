package posix

import (
	"errors"
	"fmt"
	"hash/crc32"
	"maps"
	"math/rand/v2"
	"os"
	"path"
	"slices"
	"testing"

	"golang.org/x/sys/unix"
)

// step is an operation with all arguments that any operation may want.
type step struct {
	operation   string
	by, owner   user
	path, other string
	slot        int
	offset      int64
	length      int
	mode        uint32
	choice      int // picks among an operation's flags
}

// descriptors are the open files of one side. An empty slot has -1.
type descriptors [4]int

func newDescriptors(t *testing.T) *descriptors {
	d := &descriptors{-1, -1, -1, -1}
	t.Cleanup(func() {
		for _, fd := range d {
			_ = unix.Close(fd)
		}
	})
	return d
}

func pick[T any](choice int, options ...T) T { return options[choice%len(options)] }

var operationNames = append(slices.Sorted(maps.Keys(operations)), "open", "open", "write", "write", "read", "stat", "rename", "mkdir")

func newStep(random *rand.Rand, existing []string) step {
	somePath := func() string {
		name := pick(random.Int(), "a", "b", "c", "d")
		if len(existing) == 0 {
			return name
		}
		known := pick(random.Int(), existing...)
		return pick(random.Int(), known, known, known, name, path.Join(known, name), path.Join(path.Dir(known), name))
	}
	return step{
		operation: pick(random.Int(), operationNames...),
		by:        pick(random.Int(), root, root, root, alice, alice, bob, carol),
		owner:     pick(random.Int(), root, alice, bob, user{uid: -1, gid: team}, user{uid: alice.uid, gid: team}),
		path:      somePath(), other: somePath(),
		slot:   random.IntN(len(descriptors{})),
		offset: random.Int64N(pick[int64](random.Int(), 1, 100, 10_000, 600_000)),
		length: 1 + random.IntN(pick(random.Int(), 100, 10_000, 300_000)),
		mode:   pick[uint32](random.Int(), 0o777, 0o777, 0o777, 0o755, 0o770, 0o700, 0o555, 0o1777, 0o2777, 0o4777),
		choice: random.IntN(1 << 20),
	}
}

// operands are a step's arguments on one side.
type operands struct {
	step
	at, to string
	fd     *int
}

// run returns the step's result or its errno.
func (s step) run(dir string, open *descriptors) string {
	var result any
	err := s.by.do(func() (err error) {
		result, err = operations[s.operation](operands{s, dir + s.path, dir + s.other, &open[s.slot]})
		return err
	})
	if errno, ok := errors.AsType[unix.Errno](err); ok {
		return unix.ErrnoName(errno)
	}
	return fmt.Sprint(result, err)
}

func (o operands) xattr() string { return pick(o.slot, "user.a", "user.b") }

var operations = map[string]func(operands) (any, error){
	"mkdir": func(o operands) (any, error) { return nil, unix.Mkdir(o.at, o.mode) },
	"rmdir": func(o operands) (any, error) { return nil, unix.Rmdir(o.at) },
	"mknod": func(o operands) (any, error) {
		return nil, unix.Mknod(o.at, pick[uint32](o.choice, unix.S_IFREG, unix.S_IFSOCK)|o.mode, 0)
	},
	"symlink": func(o operands) (any, error) { return nil, unix.Symlink(o.other, o.at) },
	"link":    func(o operands) (any, error) { return nil, unix.Link(o.at, o.to) },
	"unlink":  func(o operands) (any, error) { return nil, unix.Unlink(o.at) },
	"rename": func(o operands) (any, error) {
		return nil, rename(o.at, o.to, pick[uint](o.choice, 0, 0, unix.RENAME_NOREPLACE, unix.RENAME_EXCHANGE))
	},
	"readlink": func(o operands) (any, error) { return os.Readlink(o.at) },
	"list":     func(o operands) (any, error) { return list(o.at) },
	"stat": func(o operands) (any, error) {
		var st unix.Stat_t
		err := unix.Fstatat(unix.AT_FDCWD, o.at, &st, pick(o.choice, 0, unix.AT_SYMLINK_NOFOLLOW))
		return describeStat(&st), err
	},
	"access": func(o operands) (any, error) { return nil, unix.Access(o.at, uint32(o.choice%8)) },
	"chmod":  func(o operands) (any, error) { return nil, unix.Chmod(o.at, o.mode) },
	"chown":  func(o operands) (any, error) { return nil, unix.Lchown(o.at, o.owner.uid, o.owner.gid) },
	"utimens": func(o operands) (any, error) {
		return nil, setTime(o.at, unix.Timespec{Sec: o.offset, Nsec: int64(o.choice)})
	},
	"touch":    func(o operands) (any, error) { return nil, unix.Utimes(o.at, nil) },
	"truncate": func(o operands) (any, error) { return nil, unix.Truncate(o.at, o.offset) },
	"setxattr": func(o operands) (any, error) {
		return nil, unix.Lsetxattr(o.at, o.xattr(), noise(o.choice, o.length%20), pick(o.choice, 0, 0, unix.XATTR_CREATE, unix.XATTR_REPLACE))
	},
	"removexattr": func(o operands) (any, error) { return nil, unix.Lremovexattr(o.at, o.xattr()) },
	"xattrs":      func(o operands) (any, error) { return describeXattrs(o.at) },
	"open": func(o operands) (any, error) {
		const create = unix.O_RDWR | unix.O_CREAT
		flags := pick(o.choice, unix.O_RDONLY, unix.O_RDWR, create, create, create, create|unix.O_EXCL, create|unix.O_TRUNC, create|unix.O_APPEND)
		fd, err := unix.Open(o.at, flags|unix.O_CLOEXEC, o.mode)
		if err == nil {
			fd, *o.fd = *o.fd, fd
			_ = unix.Close(fd)
		}
		return nil, err
	},
	"write": func(o operands) (any, error) { return unix.Pwrite(*o.fd, noise(o.choice, o.length), o.offset) },
	"read": func(o operands) (any, error) {
		buf := make([]byte, o.length)
		n, err := unix.Pread(*o.fd, buf, o.offset)
		return fmt.Sprint(n, crc32.ChecksumIEEE(buf[:max(n, 0)])), err
	},
	"fstat": func(o operands) (any, error) {
		var st unix.Stat_t
		err := unix.Fstat(*o.fd, &st)
		return describeStat(&st), err
	},
	"ftruncate": func(o operands) (any, error) { return nil, unix.Ftruncate(*o.fd, o.offset) },
	"fsync":     func(o operands) (any, error) { return nil, unix.Fsync(*o.fd) },
	"fallocate": func(o operands) (any, error) {
		mode := pick[uint32](o.choice, 0, unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE)
		if err := unix.Fallocate(*o.fd, mode, o.offset, int64(o.length)); err != nil {
			return nil, err
		}
		// Local file systems disagree on what it does to the time and the set-id bits if no byte changes. A write settles both.
		return unix.Pwrite(*o.fd, []byte{1}, 0)
	},
}
