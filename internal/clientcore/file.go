package clientcore

import (
	"context"
	"slices"
	"syscall"
	"time"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

// openInode is an inode that the client has open. The partition keeps it, even without a name, while
// the client reports it.
type openInode struct {
	ino       namespace.Ino
	partition partition.ID     // where it was last found
	foundAt   partition.Vector // what the client had seen when it found it there
	files     map[*File]bool
	lockers   []*File // those of the files through which a lock was ever taken
	// changed means that it may have lost its name, so it is reported.
	changed bool
	locks   lockState
	locksAt int64 // the order of the command whose outcome that is
	// Calls that change its locks: those under way, and all so far.
	locking, lockCalls int
}

// File is an open file or directory.
type File struct {
	client *Client
	ino    namespace.Ino
	caller *namespace.Caller
	proxy  *proxy // if it was opened under .EventualConsistency

	// The client's mutex guards these.
	open      *openInode
	loss      error // some of its updates were lost
	locksLost bool
	locks     map[lockOwner]metawire.LockKind // who may have taken a lock through it, and the latest kind
	flushedAt time.Time                       // while it had locks
	closing   bool
	marks     closingMarks
	window    *cache // the latest extents of a file that is not cached
	ahead     readAhead
}

// OpenFile opens an inode and returns its current state. It checks no permission: the caller must have.
func (c *Client) OpenFile(ctx context.Context, caller *namespace.Caller, ref Ref) (*File, Attr, error) {
	if isEventual(ctx, ref) {
		return c.eventual().openFile(ctx, caller, ref, nil)
	}
	// Counting it as open before looking at it leaves no moment in which it could be reaped.
	f := c.newFile(caller, ref)
	attr, err := c.GetAttr(ctx, ref)
	if err == nil {
		err = f.adopt(ctx, attr)
	}
	if err != nil {
		f.forget()
		return nil, Attr{}, err
	}
	return f, attr, nil
}

// OpenCreated opens an inode that Create has just returned.
func (c *Client) OpenCreated(ctx context.Context, caller *namespace.Caller, attr Attr) (*File, error) {
	if isEventual(ctx, attr.Ref()) {
		f, _, err := c.eventual().openFile(ctx, caller, attr.Ref(), &attr)
		return f, err
	}
	f := c.newFile(caller, attr.Ref())
	if err := f.adopt(ctx, attr); err != nil {
		f.forget()
		return nil, err
	}
	return f, nil
}

func (c *Client) newFile(caller *namespace.Caller, ref Ref) *File {
	opened := *caller
	opened.Opened = true
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.open[ref.Ino] == nil {
		c.open[ref.Ino] = &openInode{ino: ref.Ino, partition: ref.Partition, files: map[*File]bool{}}
	}
	f := &File{client: c, ino: ref.Ino, caller: &opened, open: c.open[ref.Ino]}
	f.open.files[f] = true
	return f
}

func (f *File) adopt(ctx context.Context, attr Attr) error {
	c, p := f.client, f.client.parts[attr.Partition]
	c.blocks.noteOpened(attr.Inode)
	c.mu.Lock()
	defer c.mu.Unlock()
	if p.followed {
		if !attr.Cacheable || attr.Nlink == 0 || !p.cache.shows(attr.Inode) {
			f.open.changed = true
		}
		return nil
	}
	return p.awaitRegistration(ctx)
}

// Ref returns where the inode was last seen.
func (f *File) Ref() Ref {
	f.client.mu.Lock()
	defer f.client.mu.Unlock()
	if f.proxy != nil && f.proxy.real != nil {
		f = f.proxy.real
	}
	return Ref{f.open.partition, f.ino}
}

// readable returns where the inode is, or the error that a read must fail with.
func (f *File) readable() (Ref, error) {
	if f.proxy != nil {
		return Ref{}, errNoSlicing
	}
	f.client.mu.Lock()
	defer f.client.mu.Unlock()
	if f.locksLost {
		return Ref{}, syscall.EIO
	}
	return Ref{f.open.partition, f.ino}, nil
}

// failure needs the client's mutex, and returns the error that a write must fail with.
func (f *File) failure() error {
	if f.proxy != nil {
		return errNoSlicing
	} else if f.locksLost {
		return syscall.EIO
	}
	return f.loss
}

// Write writes up to MaxWrite bytes, at an offset or at the end, and returns the file's new state.
func (f *File) Write(ctx context.Context, data []byte, offset int64, atEnd bool) (Attr, error) {
	return f.WriteAs(ctx, f.caller, data, offset, atEnd)
}

// Opener returns the user who opened the file, with the access that a descriptor gives.
func (f *File) Opener() *namespace.Caller { return f.caller }

// WriteAs is Write for any user who has the descriptor. It is the writer who may keep set-id bits or not.
func (f *File) WriteAs(ctx context.Context, writer *namespace.Caller, data []byte, offset int64, atEnd bool) (Attr, error) {
	if len(data) == 0 || len(data) > MaxWrite {
		return Attr{}, syscall.EINVAL
	}
	return f.update(ctx, writer, &metawire.Op{WriteExtents: &metawire.Write{Ino: f.ino, Offset: offset, Append: atEnd, Calls: 1}}, data)
}

// Truncate sets the file's size.
func (f *File) Truncate(ctx context.Context, size int64) (Attr, error) {
	return f.update(ctx, f.caller, &metawire.Op{SetAttr: &metawire.SetAttr{Ino: f.ino, Size: &size}}, nil)
}

// Allocate grows the file over a range unless keepSize is set, and with punch makes the range a hole.
func (f *File) Allocate(ctx context.Context, writer *namespace.Caller, offset, length int64, punch, keepSize bool) (Attr, error) {
	return f.update(ctx, writer, &metawire.Op{Allocate: &metawire.Allocate{Ino: f.ino, Offset: offset, Length: length, Punch: punch, KeepSize: keepSize}}, nil)
}

func (f *File) update(ctx context.Context, caller *namespace.Caller, op *metawire.Op, data []byte) (Attr, error) {
	if f.proxy != nil {
		return f.client.eventual().updateThrough(ctx, f, caller, op, data)
	}
	return f.client.updateNoted(ctx, f.Ref(), &update{caller: caller, op: op, file: f, data: data})
}

// Sync returns when all that the client has done in the file's partition is durable.
func (f *File) Sync(ctx context.Context) error {
	c := f.client
	if f.proxy != nil {
		return c.eventual().sync(ctx, f)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	err := c.partToSync(f.open).drain(ctx)
	switch {
	case f.loss != nil:
		return f.loss
	case f.locksLost, c.lost.take(f.ino):
		return syscall.EIO
	}
	return err
}

// Flush is what closing any descriptor does: it drops the owner's fcntl locks on the inode, and reports a loss.
func (f *File) Flush(ctx context.Context, owner uint64) error {
	if f.proxy != nil {
		return f.client.eventual().locking(ctx, f, false, func(ctx context.Context, stored *File) error { return stored.Flush(ctx, owner) })
	}
	if err := f.unlock(ctx, lockOwner{id: owner}.unlockAll()); err != nil {
		return err
	}
	f.announceClose(ctx)
	f.client.mu.Lock()
	defer f.client.mu.Unlock()
	if len(f.locks) > 0 {
		f.flushedAt = time.Now()
	}
	return f.loss
}

// Close drops the locks that were taken through the file and not yet dropped. It does not wait for writes.
func (f *File) Close() error {
	if f.proxy != nil {
		return f.client.eventual().close(f)
	}
	f.releaseLocks()
	f.forget()
	f.client.mu.Lock()
	defer f.client.mu.Unlock()
	return f.loss
}

func (f *File) forget() {
	c := f.client
	c.mu.Lock()
	defer c.mu.Unlock()
	if f.locks != nil {
		f.open.lockers = slices.DeleteFunc(f.open.lockers, func(other *File) bool { return other == f })
		c.lockChanged.Send()
	}
	if delete(f.open.files, f); len(f.open.files) == 0 && c.open[f.ino] == f.open {
		delete(c.open, f.ino)
	}
}
