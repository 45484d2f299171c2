package fuseclient

import (
	"encoding/binary"
	"errors"
	"fmt"
	"sync"

	"golang.org/x/sys/unix"

	"globalfs/fuseclient/internal/pagediff"
	"globalfs/metareplica/namespace"
)

// From the FUSE protocol.
const (
	notifyInode     = 2
	notifyEntry     = 3
	notifyStore     = 4
	notifyPrune     = 9
	expireOnly      = 1
	outHeaderLength = 16
)

// notices tell the kernel what to drop. They are written here because go-fuse can't expire a name
// without invalidating it, which would detach the mounts below it.
type notices struct {
	top        namespace.Ino
	unreadable []byte // memory that the kernel can't copy from

	mu     sync.Mutex
	fd     int
	users  int
	closed bool
}

func openNotices(device int, top namespace.Ino) (*notices, error) {
	unreadable, err := unix.Mmap(-1, 0, 1, unix.PROT_NONE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS)
	if err != nil {
		return nil, fmt.Errorf("map a page: %w", err)
	}
	fd, err := unix.FcntlInt(uintptr(device), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return nil, errors.Join(fmt.Errorf("duplicate the FUSE device: %w", err), unix.Munmap(unreadable))
	}
	return &notices{fd: fd, top: top, unreadable: unreadable}, nil
}

func (n *notices) nodeOf(id node) uint64 {
	if id == node(n.top) {
		return rootNode
	}
	return uint64(id)
}

// close leaves the descriptor to the last notice that is still blocked, if there is one.
func (n *notices) close() error {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.closed = true
	return n.closeIfUnused()
}

func (n *notices) closeIfUnused() error {
	if n.closed && n.users == 0 {
		return errors.Join(unix.Close(n.fd), unix.Munmap(n.unreadable))
	}
	return nil
}

func (n *notices) send(code uint32, body []byte) error { return n.sendWith(code, body, nil) }

func (n *notices) sendWith(code uint32, body, data []byte) error {
	n.mu.Lock()
	if n.closed {
		n.mu.Unlock()
		return unix.ENODEV
	}
	n.users++
	n.mu.Unlock()

	var header [outHeaderLength]byte
	binary.NativeEndian.PutUint32(header[:], uint32(outHeaderLength+len(body)+len(data)))
	binary.NativeEndian.PutUint32(header[4:], code)
	_, err := unix.Writev(n.fd, [][]byte{header[:], body, data})

	n.mu.Lock()
	defer n.mu.Unlock()
	n.users--
	_ = n.closeIfUnused()
	return err
}

// dropAttributes never blocks. ENOENT means that the kernel does not have the inode, or not yet.
func (n *notices) dropAttributes(id node) error { return n.dropInode(id, -1, 0) }

// dropPages blocks behind a pending read or write of the inode. It writes dirty mapped pages first.
func (n *notices) dropPages(id node, pages pagediff.Span) {
	_ = n.dropInode(id, pages.Start, pages.End-pages.Start)
}

// grow raises the kernel's size of a file. It asks to store the last byte: the kernel sets the size first, and
// then fails to copy the byte, so no page changes. It blocks while that byte's page is locked.
func (n *notices) grow(id node, size int64) {
	var body [24]byte
	binary.NativeEndian.PutUint64(body[:], n.nodeOf(id))
	binary.NativeEndian.PutUint64(body[8:], uint64(size-1))
	binary.NativeEndian.PutUint32(body[16:], 1)
	_ = n.sendWith(notifyStore, body[:], n.unreadable)
}

func (n *notices) dropInode(id node, offset, length int64) error {
	var body [24]byte
	binary.NativeEndian.PutUint64(body[:], n.nodeOf(id))
	binary.NativeEndian.PutUint64(body[8:], uint64(offset))
	binary.NativeEndian.PutUint64(body[16:], uint64(length))
	return n.send(notifyInode, body[:])
}

// prune asks the kernel to forget those of the inodes that are not in use. It fails before Linux 6.18.
func (n *notices) prune(ids []node) error {
	body := make([]byte, 16, 16+8*len(ids))
	binary.NativeEndian.PutUint32(body, uint32(len(ids)))
	for _, id := range ids {
		body = binary.NativeEndian.AppendUint64(body, n.nodeOf(id))
	}
	return n.send(notifyPrune, body)
}

// expire blocks while a request that holds the directory's lock is pending.
func (n *notices) expire(dir node, name string) {
	body := binary.NativeEndian.AppendUint64(nil, n.nodeOf(dir))
	body = binary.NativeEndian.AppendUint32(body, uint32(len(name)))
	body = binary.NativeEndian.AppendUint32(body, expireOnly)
	_ = n.send(notifyEntry, append(append(body, name...), 0)) // it fails if the kernel has no such name
}
