package fuseclient

import (
	"context"
	"errors"
	"log/slog"
	"math"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
	lru "github.com/hashicorp/golang-lru/v2"

	"globalfs/internal/clientcore"
	"globalfs/metareplica/namespace"
)

// Programs size their buffers by this.
const preferredIO = 64 << 10

// fileSystem answers the kernel.
type fileSystem struct {
	fuse.RawFileSystem // answers ENOSYS to what is not defined here

	core       *clientcore.Client
	kernel     *kernel
	device     *device
	log        *slog.Logger
	readOnly   func() bool // a remount changes it
	slow       slowLog
	files      handles[*openFile]
	dirs       handles[*directory]
	groupUsers *lru.Cache[uint32, struct{}]
	placing    sync.Map // for each directory that is being placed, a client.PlaceProgress
	orders     orders
	convoys    convoys
	// lossesSynced counts the lost updates that syncfs has reported.
	lossesSynced atomic.Uint64
}

func newFileSystem(core *clientcore.Client, kernel *kernel, log *slog.Logger) *fileSystem {
	groupUsers, _ := lru.New[uint32, struct{}](maxGroupUsers) // it fails only for a size of 0
	return &fileSystem{RawFileSystem: fuse.NewDefaultRawFileSystem(), core: core, kernel: kernel, log: log, groupUsers: groupUsers, orders: newOrders()}
}

func (fs *fileSystem) String() string { return "globalfs" }

func (fs *fileSystem) Forget(nodeID, lookups uint64) {
	fs.kernel.forget(node(nodeID), lookups)
}

// call is one request being answered.
type call struct {
	request
	fs     *fileSystem
	target // what it is about
	since  epoch

	opcode uint32
	convoy convoy // if it has a deadline
	began  time.Time
	waits  clientcore.Waits
}

func (fs *fileSystem) begin(interrupt <-chan struct{}, h *fuse.InHeader, endedBy signals) *call {
	c := &call{
		request: request{device: fs.device, interrupt: interrupt, thread: thread(h.Pid), endedBy: endedBy, values: context.Background()},
		fs:      fs, target: fs.kernel.target(h.NodeId), since: fs.kernel.now(), opcode: h.Opcode, began: time.Now(),
	}
	if c.alias != nil {
		c.useCues(c.alias.values, "")
	}
	return c
}

func (c *call) question() question { return question{since: c.since, at: instantOf(c.began)} }

// finish ends the call. It is the one place where errors become error numbers.
func (c *call) finish(err error) fuse.Status {
	c.end()
	c.logIfSlow()
	if err == nil {
		return fuse.OK
	}
	if errno, bare := err.(syscall.Errno); bare && errno != syscall.ETIMEDOUT && errno != syscall.EHOSTUNREACH { //nolint:errorlint // a wrapped one has more to log
		return fuse.Status(errno)
	}
	if c.ranOutOfTime(err) || c.abandoned.Load() && errors.Is(err, context.Canceled) {
		return fuse.Status(syscall.ETIMEDOUT)
	}
	if errors.Is(err, context.Canceled) {
		return fuse.EINTR
	}
	c.fs.log.Warn("a request failed", "inode", c.ref.Ino, "error", err)
	return statusOfError(err)
}

func statusOfError(err error) fuse.Status {
	if errno, found := errors.AsType[syscall.Errno](err); found {
		return fuse.Status(errno)
	}
	return fuse.EIO
}

// finishInDir is finish for a call about names. A directory that has been reaped is one that was removed.
func (c *call) finishInDir(err error) fuse.Status {
	if status := c.finish(err); status != fuse.Status(syscall.ESTALE) {
		return status
	}
	return fuse.ENOENT
}

// fillEntry answers that a name in the call's directory leads to an inode.
func (c *call) fillEntry(out *fuse.EntryOut, name string, nameCacheable bool, attr clientcore.Attr) {
	c.fillNode(out, c.keyOfChild(attr), attr)
	c.fs.kernel.noteName(node(out.NodeId), name)
	if nameCacheable {
		out.SetEntryTimeout(c.fs.kernel.showName(c.target, name, c.since, c.thread))
	}
}

func (c *call) fillNode(out *fuse.EntryOut, key nodeKey, attr clientcore.Attr) {
	id, timeout := c.fs.kernel.enter(key, attr, c.question())
	out.NodeId = uint64(id)
	fillAttr(&out.Attr, attr.Inode)
	if out.SetAttrTimeout(timeout); timeout == 0 {
		// With the new size, a read under way would take the zeros at the end of a stale page for data.
		c.fs.kernel.awaitDrop(c, id)
	}
}

func fillAttr(out *fuse.Attr, inode *namespace.Inode) {
	*out = fuse.Attr{
		Ino: uint64(inode.Ino), Size: uint64(inode.Size), Blocks: uint64(namespace.Sectors(inode)), Blksize: preferredIO,
		Mode: uint32(inode.Mode), Nlink: uint32(inode.Nlink), Owner: fuse.Owner{Uid: uint32(inode.UID), Gid: uint32(inode.Gid)},
		Rdev: uint32(namespace.ExtraOf(inode).Device),
	}
	out.Atime, out.Atimensec = splitTime(inode.Atime)
	out.Mtime, out.Mtimensec = splitTime(inode.Mtime)
	out.Ctime, out.Ctimensec = splitTime(inode.Ctime)
}

func splitTime(nanoseconds int64) (uint64, uint32) {
	t := time.Unix(0, nanoseconds)
	return uint64(t.Unix()), uint32(t.Nanosecond())
}

// joinTime clamps a time to what can be stored, the years 1677 to 2262, as other file systems clamp to theirs.
func joinTime(seconds uint64, nanoseconds uint32) *int64 {
	const limit = math.MaxInt64/int64(time.Second) - 1
	return new(min(max(int64(seconds), -limit), limit)*int64(time.Second) + int64(nanoseconds))
}

// handles numbers what is open.
type handles[T any] struct {
	mu   sync.RWMutex
	last uint64
	open map[uint64]T
}

func (h *handles[T]) add(value T) uint64 {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.open == nil {
		h.open = map[uint64]T{}
	}
	h.last++
	h.open[h.last] = value
	return h.last
}

func (h *handles[T]) get(number uint64) T {
	h.mu.RLock()
	defer h.mu.RUnlock()
	return h.open[number]
}

func (h *handles[T]) remove(number uint64) T {
	h.mu.Lock()
	defer h.mu.Unlock()
	defer delete(h.open, number)
	return h.open[number]
}
