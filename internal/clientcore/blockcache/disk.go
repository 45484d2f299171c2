package blockcache

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"sync"

	"globalfs/datastore/block"
	"globalfs/internal/base/dirlock"
)

const (
	fileName = "%016x.cache"
	// The oldest file goes as a whole, so a file has about this part of the bytes and of the entries.
	filesPerCache = 16
	// An entry of the index takes about 130 bytes of memory.
	maxEntries = 1 << 19
	// Each run starts a file of its own, and every file stays open.
	maxFiles = 256
)

// disk is a queue of append-only files: blocks go into the newest, and the oldest is deleted to make room.
// One goroutine at a time adds; any may read.
type disk struct {
	dir   string
	lock  io.Closer
	limit int64
	log   *slog.Logger

	files      []*cacheFile // oldest first
	writable   bool         // the newest file takes more
	bytes      int64
	entries    int
	lastNumber uint64
	failing    bool
	buffer     []byte

	mu    sync.RWMutex
	index map[block.Name]location
}

type cacheFile struct {
	*os.File
	length int64
	names  []block.Name
}

type location struct {
	file   *cacheFile
	offset int64
	size   uint32
}

func openDisk(path string, limit int64, log *slog.Logger) (*disk, error) {
	if err := os.MkdirAll(path, 0o700); err != nil {
		return nil, err
	}
	lock, err := dirlock.Acquire(path)
	if errors.Is(err, dirlock.ErrInUse) {
		return nil, errors.New("another process is using it; give each its own directory")
	} else if err != nil {
		return nil, err
	}
	d := &disk{dir: path, lock: lock, limit: limit, log: log, index: map[block.Name]location{}}
	if err := d.load(); err != nil {
		_ = d.close()
		return nil, err
	}
	d.makeRoom(0)
	return d, nil
}

func (d *disk) load() error {
	listing, err := os.ReadDir(d.dir)
	if err != nil {
		return err
	}
	for _, item := range listing {
		var number uint64
		if _, err := fmt.Sscanf(item.Name(), fileName, &number); err != nil || item.Name() != fmt.Sprintf(fileName, number) {
			continue
		}
		info, err := item.Info()
		if err != nil {
			return err
		}
		opened, err := os.Open(filepath.Join(d.dir, item.Name()))
		if err != nil {
			return err
		}
		file := &cacheFile{File: opened, length: info.Size()}
		d.files, d.bytes, d.lastNumber = append(d.files, file), d.bytes+file.length, number
		err = scan(file, file.length, func(name block.Name, offset int64, size uint32) {
			if d.entries < maxEntries {
				d.enter(name, location{file, offset, size})
			}
		})
		if err != nil {
			return fmt.Errorf("%s has %w", item.Name(), err)
		}
	}
	return nil
}

func (d *disk) enter(name block.Name, at location) {
	at.file.names = append(at.file.names, name)
	d.entries++
	d.mu.Lock()
	defer d.mu.Unlock()
	d.index[name] = at
}

func (d *disk) find(name block.Name) (location, bool) {
	d.mu.RLock()
	defer d.mu.RUnlock()
	at, ok := d.index[name]
	return at, ok
}

func (d *disk) contains(name block.Name) bool {
	_, ok := d.find(name)
	return ok
}

func (d *disk) get(name block.Name) (block.Block, bool) {
	at, ok := d.find(name)
	if !ok {
		return block.Block{}, false
	}
	b, ok := readRecord(at.file, name, at.offset, at.size)
	if !ok {
		d.forget(at.file, name)
		return block.Block{}, false
	}
	return b, true
}

func (d *disk) forget(file *cacheFile, names ...block.Name) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, name := range names {
		if d.index[name].file == file {
			delete(d.index, name)
		}
	}
}

// add drops the block if it can't be written, and logs the first of a run of failures.
func (d *disk) add(b block.Block) {
	size := int64(fileHeaderSize + recordHeaderSize + len(b.Data))
	if size > d.limit || d.contains(b.Name) {
		return
	}
	d.makeRoom(size)
	err := d.append(b)
	if err != nil && !d.failing {
		d.log.Warn("cannot write to the block cache", "error", err)
	}
	d.failing = err != nil
}

func (d *disk) append(b block.Block) error {
	if !d.writable {
		d.lastNumber++
		created, err := os.OpenFile(filepath.Join(d.dir, fmt.Sprintf(fileName, d.lastNumber)), os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o600)
		if err != nil {
			return err
		}
		d.files, d.writable = append(d.files, &cacheFile{File: created}), true
	}
	file := d.files[len(d.files)-1]
	if d.buffer = d.buffer[:0]; file.length == 0 {
		d.buffer = appendFileHeader(d.buffer)
	}
	at := location{file, file.length + int64(len(d.buffer)), uint32(len(b.Data))}
	d.buffer = appendRecord(d.buffer, b)
	if _, err := file.WriteAt(d.buffer, file.length); err != nil {
		return errors.Join(err, file.Truncate(file.length))
	}
	file.length += int64(len(d.buffer))
	d.bytes += int64(len(d.buffer))
	d.enter(b.Name, at)
	d.writable = file.length < d.limit/filesPerCache && len(file.names) < maxEntries/filesPerCache
	return nil
}

func (d *disk) makeRoom(size int64) {
	for len(d.files) > 0 && (d.bytes+size > d.limit || d.entries >= maxEntries || len(d.files) >= maxFiles) {
		oldest := d.files[0]
		d.files[0], d.files = nil, d.files[1:]
		d.bytes, d.entries = d.bytes-oldest.length, d.entries-len(oldest.names)
		d.writable = d.writable && len(d.files) > 0
		d.forget(oldest, oldest.names...)
		if err := errors.Join(oldest.Close(), os.Remove(oldest.Name())); err != nil {
			d.log.Warn("cannot delete from the block cache", "error", err)
		}
	}
}

func (d *disk) close() (err error) {
	for _, file := range d.files {
		err = errors.Join(err, file.Close())
	}
	return errors.Join(err, d.lock.Close())
}
