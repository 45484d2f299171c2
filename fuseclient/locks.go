package fuseclient

import (
	"errors"
	"math"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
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
	file, lock := fs.files.get(in.Fh), lockOf(in)
	if c.isWALSwitch(lock) {
		if err := c.checkWALIsOurs(file); err != nil {
			return c.finish(err)
		}
	}
	found, err := file.Conflict(c, lock)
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
	return c.finish(c.setLock(fs.files.get(in.Fh), lockOf(in)))
}

// setLock hands a file's mappings from one holder of its lock to the next, on whichever mount that is.
func (c *call) setLock(file *openFile, lock namespace.Lock) error {
	if c.isWALLock(lock) {
		return c.setWALLock(file, lock)
	}
	if lock.Kind != metawire.LockKind_EXCLUSIVE && file.lockedForWriting.Load() {
		if err := c.flushStores(); err != nil {
			return err
		}
		if lock.First == 0 && lock.Last == math.MaxInt64 && lock.Kind == metawire.LockKind_NONE {
			file.lockedForWriting.Store(false)
		}
	}
	if err := file.Lock(c, lock); err != nil || lock.Kind == metawire.LockKind_NONE {
		return err
	}
	if lock.Kind == metawire.LockKind_EXCLUSIVE {
		file.lockedForWriting.Store(true)
	}
	awaitDrops(c, dropWait, c.fs.kernel.dropUnwatched(c.ref.Ino)...) // the lock is taken, so the call can't fail any more
	return nil
}

// SetLkw lets any signal end the wait, but not a try: its outcome must be known.
func (fs *fileSystem) SetLkw(interrupt <-chan struct{}, in *fuse.LkIn) fuse.Status {
	c, waiting := fs.begin(interrupt, &in.InHeader, fatalSignals), fs.begin(interrupt, &in.InHeader, anySignal)
	defer waiting.end()
	file, lock := fs.files.get(in.Fh), lockOf(in)
	for {
		err := c.setLock(file, lock)
		if !errors.Is(err, syscall.EAGAIN) {
			return c.finish(err)
		}
		if err := file.AwaitLock(waiting, lock); err != nil {
			return c.finish(err)
		}
	}
}
