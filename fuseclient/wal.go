package fuseclient

import (
	"errors"
	"fmt"
	"strings"
	"syscall"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
)

// SQLite in WAL mode keeps an index in a mapped file, and counts on each store in it being seen by all at once.
// That holds only within one node of one mount, and any other user would overwrite commits. So the first lock
// that each user takes, and keeps, is refused to all but one node.
const (
	walIndexSuffix = "-shm"
	// SQLite calls the lock on this byte the dead man's switch.
	walSwitch = 128
)

var errWALInUse = fmt.Errorf("a SQLite database in WAL mode is open on another mount, or under other cues; "+
	"use it from one mount at a time, or set \"PRAGMA journal_mode=DELETE\": %w", syscall.EBUSY)

// noteName follows a reply that a name leads to a node.
func (k *kernel) noteName(id node, name string) {
	if strings.HasSuffix(name, walIndexSuffix) {
		k.with(id, func(n *inode) { n.walIndex = true })
	}
}

func (c *call) isWALSwitch(lock namespace.Lock) bool {
	return !lock.WholeFile && lock.First == walSwitch && lock.Last == walSwitch && lock.Kind != metawire.LockKind_NONE && c.hasWALName()
}

func (c *call) hasWALName() (named bool) {
	c.fs.kernel.with(c.node, func(n *inode) { named = n.walIndex })
	return named
}

// isWALLock reports whether a lock is on the bytes that SQLite uses in its index.
func (c *call) isWALLock(lock namespace.Lock) bool {
	const first = 120
	return !lock.WholeFile && lock.First >= first && lock.Last <= walSwitch && c.hasWALName()
}

// setWALLock leaves the mappings alone, as all who may use them share their pages. It checks after it has
// taken the lock, so that of two mounts that come at once at least one sees the other.
func (c *call) setWALLock(file *openFile, lock namespace.Lock) error {
	if err := file.Lock(c, lock); err != nil || !c.isWALSwitch(lock) {
		return err
	}
	err := c.checkWALIsOurs(file)
	if err != nil {
		lock.Kind = metawire.LockKind_NONE
		return errors.Join(err, file.Lock(c, lock))
	}
	return nil
}

func (c *call) checkWALIsOurs(file *openFile) error {
	elsewhere, err := file.IsLockedElsewhere(c)
	if err != nil {
		return err
	}
	if elsewhere || c.fs.kernel.isMappableElsewhere(c.node, c.ref.Ino) {
		return errWALInUse
	}
	return nil
}

func (k *kernel) isMappableElsewhere(id node, ino namespace.Ino) bool {
	k.mu.Lock()
	defer k.mu.Unlock()
	for other, n := range k.nodesOf(ino) {
		if other != id && n.tracker != nil {
			return true
		}
	}
	return false
}
