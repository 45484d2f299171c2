// Package disk is the seam between the rings and their files: one flat directory, real or in memory.
// Nothing is durable until it is synced, a file's name no more than its bytes. It knows no format.
package disk

import (
	"errors"
	"fmt"
	"io"
)

// Dir is a directory of files. It is safe for concurrent use.
type Dir interface {
	// Create makes an empty file, in place of any with that name.
	Create(name string) (File, error)
	// Open returns a file for reading, which a frozen file system allows. It stays readable if it is removed or replaced.
	Open(name string) (File, error)
	// List returns the names in order.
	List() ([]string, error)
	Rename(from, to string) error
	Remove(name string) error
	// Sync makes the names durable.
	Sync() error
	// Path returns what to call a file in a message.
	Path(name string) string
}

// File is an open file.
type File interface {
	io.ReaderAt
	io.WriterAt
	io.Closer
	Size() (int64, error)
	// Sync makes the bytes and the size durable.
	Sync() error
}

// Publish durably gives a file that is complete its final name.
func Publish(dir Dir, file File, from, to string) error {
	if err := file.Sync(); err != nil {
		return err
	}
	if err := dir.Rename(from, to); err != nil {
		return err
	}
	return dir.Sync()
}

// ReadRange returns the bytes of a file from start up to end.
func ReadRange(file File, start, end int64) ([]byte, error) {
	data := make([]byte, end-start)
	if n, err := file.ReadAt(data, start); n < len(data) {
		if errors.Is(err, io.EOF) {
			err = fmt.Errorf("it ends at byte %d: %w", start+int64(n), io.ErrUnexpectedEOF)
		}
		return nil, err
	}
	return data, nil
}

// Unsynced returns a view of dir in which syncing does nothing.
func Unsynced(dir Dir) Dir { return unsyncedDir{dir} }

type (
	unsyncedDir  struct{ Dir }
	unsyncedFile struct{ File }
)

func (d unsyncedDir) Create(name string) (File, error) { return unsynced(d.Dir.Create(name)) }
func (d unsyncedDir) Open(name string) (File, error)   { return unsynced(d.Dir.Open(name)) }
func (unsyncedDir) Sync() error                        { return nil }
func (unsyncedFile) Sync() error                       { return nil }

func unsynced(file File, err error) (File, error) {
	if err != nil {
		return nil, err
	}
	return unsyncedFile{file}, nil
}
