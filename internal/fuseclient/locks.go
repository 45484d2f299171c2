package fuseclient

import (
	"errors"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"

	"globalfs/internal/metareplica/namespace"
	"globalfs/internal/wire/metawire"
)

var lockKinds = map[uint32]metawire.LockKind{
	syscall.F_UNLCK: metawire.LockKind_NONE,
	syscall.F_RDLCK: metawire.LockKind_SHARED,
	syscall.F_WRLCK: metawire.LockKind_EXCLUSIVE,
}

func lockOf(in *fuse.LkIn) namespace.Lock {
	lock := namespace.Lock{
		Owner: int64(in.Owner), Pid: int32(in.Lk.Pid), Kind: lockKinds[in.Lk.Typ],
		First: int64(in.Lk.Start), Last: int64(in.Lk.End), WholeFile: in.LkFlags&fuse.FUSE_LK_FLOCK != 0,
	}
	if lock.WholeFile {
		lock.Owner = int64(in.Fh) // unlike the kernel's name for the open file, this is never used again
	}
	return lock
}

func (fs *fileSystem) GetLk(interrupt <-chan struct{}, in *fuse.LkIn, out *fuse.LkOut) fuse.Status {
	c := fs.begin(interrupt, &in.InHeader, stopSignals)
	found, err := fs.files.get(in.Fh).Conflict(c, lockOf(in))
	if out.Lk.Typ = syscall.F_UNLCK; found != nil {
		out.Lk = fuse.FileLock{Start: uint64(found.First), End: uint64(found.Last), Typ: syscall.F_RDLCK, Pid: uint32(found.Pid)}
		if found.Kind == metawire.LockKind_EXCLUSIVE {
			out.Lk.Typ = syscall.F_WRLCK
		}
	}
	return c.finish(err)
}

func (fs *fileSystem) SetLk(interrupt <-chan struct{}, in *fuse.LkIn) fuse.Status {
	c := fs.begin(interrupt, &in.InHeader, fatalSignals)
	return c.finish(fs.files.get(in.Fh).Lock(c, lockOf(in)))
}

// SetLkw lets any signal end the wait, but not a try: its outcome must be known.
func (fs *fileSystem) SetLkw(interrupt <-chan struct{}, in *fuse.LkIn) fuse.Status {
	c, waiting := fs.begin(interrupt, &in.InHeader, fatalSignals), fs.begin(interrupt, &in.InHeader, anySignal)
	defer waiting.end()
	file, lock := fs.files.get(in.Fh), lockOf(in)
	for {
		err := file.Lock(c, lock)
		if !errors.Is(err, syscall.EAGAIN) {
			return c.finish(err)
		}
		if err := file.AwaitLock(waiting, lock); err != nil {
			return c.finish(err)
		}
	}
}
