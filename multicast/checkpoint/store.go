// Package checkpoint keeps the newest copy of a state machine's state in one file, which is streamed,
// checksummed, and replaced atomically. It knows nothing of what the state is.
package checkpoint

import (
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"sync"
	"sync/atomic"

	"globalfs/internal/wire/ringwire"
	"globalfs/multicast/disk"
	"globalfs/multicast/fileheader"
)

// FileName is what the checkpoint is called in its directory.
const FileName = "checkpoint"

const temporaryPrefix = FileName + ".tmp"

var format = fileheader.Format{Magic: "GFCP", Version: 1}

// Header says which state a checkpoint holds.
type Header = ringwire.CheckpointHeader

// Info describes a checkpoint. It is zero if there is none.
type Info struct {
	Header
	Size int64
}

// Store is the checkpoint of one directory. It is safe for concurrent use.
type Store struct {
	dir     disk.Dir
	writers atomic.Int64
	newest  atomic.Pointer[Info]
	replace sync.Mutex // held while the file is replaced
}

// OpenStore reads the header of the checkpoint, if there is one. It changes no file.
func OpenStore(dir disk.Dir) (*Store, error) {
	s := &Store{dir: dir}
	reader, err := s.Open()
	if errors.Is(err, fs.ErrNotExist) {
		s.newest.Store(&Info{})
		return s, nil
	}
	if err != nil {
		return nil, err
	}
	s.newest.Store(new(reader.Info))
	// A process that was killed may have renamed the file without making that durable.
	return s, errors.Join(reader.Close(), dir.Sync())
}

// Newest describes the checkpoint that is durable.
func (s *Store) Newest() Info { return *s.newest.Load() }

// RemoveUnfinished removes what the writers of an earlier process left behind.
func (s *Store) RemoveUnfinished() error {
	names, err := s.dir.List()
	for _, name := range names {
		if strings.HasPrefix(name, temporaryPrefix) {
			err = errors.Join(err, s.dir.Remove(name))
		}
	}
	return err
}

// Open starts to read the newest checkpoint.
func (s *Store) Open() (*Reader, error) {
	s.replace.Lock()
	file, err := s.dir.Open(FileName)
	s.replace.Unlock()
	if err != nil {
		return nil, err
	}
	r := &Reader{file: file, path: s.dir.Path(FileName)}
	if r.Size, err = file.Size(); err == nil {
		r.offset, err = format.Read(file, &r.Header)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("%s: %w", r.path, err), file.Close())
	}
	return r, nil
}

// Create starts to write a checkpoint. The caller must close the writer.
func (s *Store) Create(header Header) (*Writer, error) {
	w := &Writer{store: s, header: header, name: fmt.Sprintf("%s%d", temporaryPrefix, s.writers.Add(1))}
	var err error
	if w.file, err = s.dir.Create(w.name); err != nil {
		return nil, err
	}
	if w.offset, err = format.Write(w.file, &header); err != nil {
		return nil, errors.Join(err, w.Close())
	}
	return w, nil
}

// adopt makes a finished file the checkpoint, unless there is a newer one.
func (s *Store) adopt(w *Writer) (adopted bool, err error) {
	s.replace.Lock()
	defer s.replace.Unlock()
	if w.header.RegionalIndex <= s.Newest().RegionalIndex {
		return false, nil
	}
	if err := s.dir.Rename(w.name, FileName); err != nil {
		return false, err
	}
	if err := s.dir.Sync(); err != nil {
		return true, err
	}
	s.newest.Store(&Info{w.header, w.offset})
	return true, nil
}
