// Package eventual holds what a client answers from under .EventualConsistency when a partition is out of reach:
// a Memory of the metadata that it has seen, and a Journal of the updates that it could not send.
//
// The journal keeps updates on disk, shows their effects, and says which can be merged next. It knows no network.
package eventual

import (
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"syscall"

	"globalfs/internal/wire/journalwire"
)

const (
	// Limits of what waits. Removals may exceed them by a tenth, as they are how room is made.
	maxBytes   = 1 << 30
	maxUpdates = 100_000
	// The file is rewritten when it has this much that was merged, and no more that waits.
	minGarbage = 64 << 20
)

var (
	// ErrNoDisk means that there is nowhere to keep an update.
	ErrNoDisk = fmt.Errorf("the partition is out of reach, and there is no cache directory to keep the update in; mount with --cache-dir, or set Options.CacheDir: %w", syscall.EHOSTUNREACH)

	errFull = fmt.Errorf("the journal is full, at %d MiB or %d updates; it empties when they are merged: %w", maxBytes>>20, maxUpdates, syscall.ENOSPC)
)

// Journal is safe for concurrent use.
type Journal struct {
	path                 string // empty if there is no disk
	maxBytes, minGarbage int64
	maxUpdates           int
	count                atomic.Int64 // of the waiting updates
	merges               atomic.Uint64

	// syncing comes before mu, and keeps the file from being replaced.
	syncing sync.Mutex

	mu      sync.Mutex
	log     *logFile // nil while nothing waits
	header  journalwire.Header
	failure error // after which nothing is written
	memory  *Memory
	overlay
}

// Open reads the journal at a path, if there is one. With an empty path the journal takes no update.
func Open(path string) (*Journal, error) {
	j := newJournal(path)
	if path == "" {
		return j, nil
	}
	entries, _ := os.ReadDir(filepath.Dir(path))
	for _, entry := range entries {
		if unfinished, _ := filepath.Match("."+filepath.Base(path)+".*", entry.Name()); unfinished {
			_ = os.Remove(filepath.Join(filepath.Dir(path), entry.Name()))
		}
	}
	var err error
	j.log, err = openLog(path, j.apply)
	switch {
	case errors.Is(err, syscall.ENOSPC), errors.Is(err, syscall.EDQUOT):
		return nil, fmt.Errorf("recover the journal %s: %w; its disk needs room for a copy of it", path, err)
	case err != nil && !errors.Is(err, fs.ErrNotExist):
		return nil, fmt.Errorf("read the journal %s: %w; it has updates that are stored nowhere else, so keep it, and move it away to go on without them", path, err)
	}
	j.sweep()
	return j, nil
}

func newJournal(path string) *Journal {
	return &Journal{
		path: path, maxBytes: maxBytes, maxUpdates: maxUpdates, minGarbage: minGarbage, overlay: newOverlay(), memory: NewMemory(0),
		header: journalwire.Header{Journal: rand.Int64(), NextSequence: 1},
	}
}

// Attach names the cluster, and the memory that must keep the way to what waits. A journal of another
// cluster is left alone, and from then on takes and shows no update.
func (j *Journal) Attach(cluster string, memory *Memory) error {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.memory = memory; len(j.waiting) > 0 && j.header.Cluster != cluster {
		j.failure = fmt.Errorf("the journal %s has updates for another cluster; give each cluster its own cache directory: %w", j.path, syscall.EIO)
		j.overlay = newOverlay()
		j.count.Store(0)
		return j.failure
	}
	j.header.Cluster = cluster
	j.memory.pinOnly(j.nodes)
	return nil
}

// IsEmpty reports whether no update waits. It costs next to nothing.
func (j *Journal) IsEmpty() bool { return j.count.Load() == 0 }

// Merges counts the times that the journal has let go of updates, or put other inodes in the place of its nodes.
func (j *Journal) Merges() uint64 { return j.merges.Load() }

// Waiting returns how many updates wait, the bytes that they take, and how many of them were refused when last tried.
func (j *Journal) Waiting() (updates int, bytes int64, refused int) {
	j.mu.Lock()
	defer j.mu.Unlock()
	return len(j.waiting), j.liveBytes, j.refused
}

// write adds a record to the file, and then to what the journal shows.
func (j *Journal) write(record *journalwire.Record) (err error) {
	if j.path == "" {
		return ErrNoDisk
	}
	framed, err := encodeFrame(record)
	if err != nil {
		return err
	}
	if j.failure == nil && j.log == nil {
		if err := j.rewrite(); err != nil {
			return err
		}
	}
	switch {
	case j.failure != nil:
		return j.failure
	case record.Update != nil && !j.hasRoom(record.Update, int64(len(framed))):
		return errFull
	}
	at, err := j.log.append(framed)
	if err != nil {
		return j.fail(err)
	}
	return j.apply(record, at)
}

func (j *Journal) hasRoom(u *journalwire.Update, length int64) bool {
	updates, bytes := j.maxUpdates, j.maxBytes
	if u.Command.Op.Remove != nil {
		updates, bytes = updates+updates/10, bytes+bytes/10
	}
	return len(j.waiting) < updates && j.liveBytes+length <= bytes
}

func (j *Journal) fail(err error) error {
	if errors.Is(err, errUnsure) {
		j.failure = errors.Join(syscall.EIO, err)
		return j.failure
	}
	return err
}

// Sync makes all updates so far durable.
func (j *Journal) Sync() error {
	j.syncing.Lock()
	defer j.syncing.Unlock()
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.log == nil || j.log.synced == j.log.size {
		return nil
	} else if j.failure != nil {
		return j.failure
	}
	size := j.log.size
	j.mu.Unlock()
	err := j.log.file.Sync()
	j.mu.Lock()
	if err != nil {
		return j.fail(errors.Join(errUnsure, err)) // Linux may have dropped the pages, and would not say so again
	}
	j.log.noteSynced(size)
	return nil
}

// shrink frees the space of what has been merged, if that is worth it.
func (j *Journal) shrink() error {
	j.syncing.Lock()
	defer j.syncing.Unlock()
	j.mu.Lock()
	defer j.mu.Unlock()
	switch {
	case j.log == nil || j.failure != nil:
	case len(j.waiting) == 0 && j.log.synced == j.log.size:
		old := j.log
		j.log = nil
		return errors.Join(os.Remove(j.path), old.file.Close())
	case j.log.size-j.liveBytes > j.minGarbage+j.liveBytes:
		return j.rewrite()
	}
	return nil
}

// rewrite replaces the file with one that has only what waits.
func (j *Journal) rewrite() error {
	frames := make([]frame, len(j.waiting))
	log, err := writeLog(j.path, func(add func(*journalwire.Record) (frame, error)) (err error) {
		if _, err = add(&journalwire.Record{Header: &j.header}); err != nil {
			return err
		}
		for _, n := range j.nodes {
			if _, err = add(&journalwire.Record{Nodes: []*Node{n}}); err != nil {
				return err
			}
		}
		for i, u := range j.waiting {
			whole := *u.Update
			if whole.Data, err = j.log.data(u.frame); err != nil {
				return err
			}
			if frames[i], err = add(&journalwire.Record{Update: &whole}); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return j.fail(err)
	}
	if j.log != nil {
		_ = j.log.file.Close() // all that it had is in the new one
	}
	j.log, j.liveBytes = log, 0
	for i, u := range j.waiting {
		u.frame = frames[i]
		j.liveBytes += u.frame.length
	}
	return nil
}

// Close makes what waits durable.
func (j *Journal) Close() error {
	err := j.Sync()
	j.syncing.Lock()
	defer j.syncing.Unlock()
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.failure = syscall.ENOTCONN; j.log != nil {
		err = errors.Join(err, j.log.file.Close())
	}
	return err
}
