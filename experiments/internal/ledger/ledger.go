// Package ledger changes files through mounts that may fail at any moment, notes what each fsync has promised,
// and later verifies a file system against that. It knows nothing of faults.
package ledger

import (
	"fmt"
	"io/fs"
	"os"
	"path"
	"slices"
	"sync"

	"golang.org/x/sys/unix"

	"globalfs/experiments/internal/tree"
)

// Ledger knows every file in some directories. It is safe for concurrent use.
type Ledger struct {
	dirs []string

	mu    sync.Mutex
	files []*File
}

// New takes empty directories, as paths from the root of the file system.
func New(dirs ...string) *Ledger { return &Ledger{dirs: dirs} }

// File is what may have become of one file. It belongs to one goroutine, which must leave it alone once a change
// has failed: that change may still take effect.
type File struct {
	name string   // unique, and kept through renames
	dirs []string // where it may be; nowhere once it is removed
	// It has at least the bytes that were synced, and at most those that were written.
	synced, written int
	optional        bool // it may not exist
}

// Dir returns where a file is, none of whose changes has failed.
func (f *File) Dir() string { return f.dirs[0] }

func (f *File) path() string { return path.Join(f.Dir(), f.name) }

// Create makes a file, writes it and fsyncs it.
func (l *Ledger) Create(m *Mount, dir string, size int) (*File, error) {
	l.mu.Lock()
	f := &File{name: fmt.Sprint("f", len(l.files)), dirs: []string{dir}, optional: true}
	l.files = append(l.files, f)
	l.mu.Unlock()
	return f, f.write(m, os.O_CREATE|os.O_EXCL, size)
}

// Extend adds bytes at the end, and fsyncs them.
func (f *File) Extend(m *Mount, bytes int) error { return f.write(m, 0, bytes) }

func (f *File) write(m *Mount, flags, bytes int) error {
	return m.With(f.path(), os.O_WRONLY|flags, func(file *os.File) error {
		f.written += bytes
		_, err := file.WriteAt(tree.Content(f.name, f.written)[f.synced:], int64(f.synced))
		if err == nil {
			err = file.Sync()
		}
		if err == nil {
			f.synced, f.optional = f.written, false
		}
		return err
	})
}

// Rename moves the file to another directory. It is in one of the two until SyncDir has returned.
func (f *File) Rename(m *Mount, dir string) error {
	from := f.path()
	f.dirs = []string{dir, f.Dir()}
	if err := unix.Renameat(m.root, from, m.root, f.path()); err != nil {
		return &os.LinkError{Op: "rename", Old: from, New: f.path(), Err: err}
	}
	return nil
}

// SyncDir makes a Rename durable.
func (f *File) SyncDir(m *Mount) error {
	err := m.sync(f.Dir())
	if err == nil {
		f.dirs = f.dirs[:1]
	}
	return err
}

// Remove unlinks the file, and fsyncs its directory.
func (f *File) Remove(m *Mount) error {
	f.optional = true
	if err := unix.Unlinkat(m.root, f.path(), 0); err != nil {
		return &fs.PathError{Op: "unlink", Path: f.path(), Err: err}
	}
	err := m.sync(f.Dir())
	if err == nil {
		f.dirs = nil
	}
	return err
}

// Check reads the file.
func (f *File) Check(view View) error {
	_, err := f.checkIn(view, f.Dir())
	return err
}

// Settled returns the files that certainly exist, and in a known place. Nothing may be changing them.
func (l *Ledger) Settled() []*File {
	return slices.DeleteFunc(slices.Clone(l.files), func(f *File) bool { return f.optional || len(f.dirs) != 1 })
}
