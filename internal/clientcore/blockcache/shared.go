package blockcache

import (
	"crypto/rand"
	"encoding/hex"
	"errors"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"globalfs/datastore/block"
)

const (
	// Blocks wait to be written up to this number and size. More are dropped.
	maxSharedQueue      = 4096
	maxSharedQueueBytes = 64 << 20
	// A process sweeps each time that it has written this part of the limit.
	sweepsPerLimit = 16
	// What a file costs at least, and with that how many there are at most.
	minFileBytes = 16 << 10
)

// Only such files are ever deleted. The suffix marks one that is being written.
var sharedFileName = regexp.MustCompile(`^[0-9a-f]{64}(\.[A-Z2-7]+)?$`)

// shared is a directory of public blocks that any number of processes use at once, whatever their clusters.
// Each block is a cache file of its own, put in place by a rename, so they need no lock.
type shared struct {
	dir    string
	limit  int64
	log    *slog.Logger
	queue  chan block.Block
	queued atomic.Int64
	writer sync.WaitGroup
}

func openShared(dir string, limit int64, log *slog.Logger) (*shared, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	s := &shared{dir: dir, limit: limit, log: log, queue: make(chan block.Block, maxSharedQueue)}
	s.writer.Go(s.write)
	return s, nil
}

func (s *shared) path(name block.Name) string {
	return filepath.Join(s.dir, hex.EncodeToString(name[:]))
}

func (s *shared) contains(name block.Name) bool {
	_, err := os.Lstat(s.path(name))
	return err == nil
}

func (s *shared) get(name block.Name) (b block.Block, found bool) {
	path := s.path(name)
	info, err := os.Lstat(path)
	if err != nil || !info.Mode().IsRegular() {
		return b, false
	}
	file, err := os.Open(path)
	if err != nil {
		return b, false
	}
	defer file.Close()
	if size := info.Size() - int64(fileHeaderSize+recordHeaderSize); size >= 0 && size <= block.MaxSize {
		b, found = readRecord(file, name, int64(fileHeaderSize), uint32(size))
	}
	if found {
		_ = os.Chtimes(path, time.Time{}, time.Now())
	} else {
		_ = os.Remove(path)
	}
	return b, found
}

// offer never waits. The writer finds out whether the block is public.
func (s *shared) offer(b block.Block) {
	if s.queued.Add(cost(b)) <= maxSharedQueueBytes {
		select {
		case s.queue <- b:
			return
		default:
		}
	}
	s.queued.Add(-cost(b))
}

func (s *shared) write() {
	s.sweep()
	var written int64
	var failing bool
	for b := range s.queue {
		if b.IsPublic() && !s.contains(b.Name) {
			err := s.put(b)
			if err != nil && !failing {
				s.log.Warn("cannot write to the shared cache", "error", err)
			}
			failing = err != nil
			if written += max(cost(b), minFileBytes); written >= s.limit/sweepsPerLimit {
				s.sweep()
				written = 0
			}
		}
		s.queued.Add(-cost(b))
	}
}

func (s *shared) put(b block.Block) error {
	path := s.path(b.Name)
	unfinished := path + "." + rand.Text()
	err := os.WriteFile(unfinished, appendRecord(appendFileHeader(nil), b), 0o600)
	if err == nil {
		err = os.Rename(unfinished, path)
	}
	if err != nil {
		_ = os.Remove(unfinished)
	}
	return err
}

// sweep deletes what was used longest ago, until there is room for what this process writes before its next.
func (s *shared) sweep() {
	listing, _ := os.ReadDir(s.dir) // writing reports what is wrong with it
	var files []fs.FileInfo
	for _, item := range listing {
		if info, err := item.Info(); err == nil && sharedFileName.MatchString(item.Name()) {
			files = append(files, info)
		}
	}
	slices.SortFunc(files, func(a, b fs.FileInfo) int { return b.ModTime().Compare(a.ModTime()) })
	room := s.limit - s.limit/sweepsPerLimit
	for _, file := range files {
		if room -= max(file.Size(), minFileBytes); room >= 0 {
			continue
		}
		if err := os.Remove(filepath.Join(s.dir, file.Name())); err != nil && !errors.Is(err, fs.ErrNotExist) {
			s.log.Warn("cannot delete from the shared cache", "error", err)
			return
		}
	}
}

func (s *shared) close() {
	close(s.queue)
	s.writer.Wait()
}
