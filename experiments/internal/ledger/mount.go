package ledger

import (
	"errors"
	"io"
	"io/fs"
	"os"

	"golang.org/x/sys/unix"
)

// Mount is one life of a mount. Once its process has died every call fails, even if another has taken its place.
// With paths, an empty mountpoint would look like a file system that has lost its files.
type Mount struct{ root int }

// OpenMount fails unless the directory has the landmark in it.
func OpenMount(dir, landmark string) (*Mount, error) {
	root, err := unix.Open(dir, unix.O_PATH|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, &fs.PathError{Op: "open", Path: dir, Err: err}
	}
	m := &Mount{root}
	if err := unix.Fstatat(root, landmark, new(unix.Stat_t), 0); err != nil {
		return nil, errors.Join(&fs.PathError{Op: "stat", Path: landmark, Err: err}, m.Close())
	}
	return m, nil
}

// Close leaves open files open.
func (m *Mount) Close() error { return unix.Close(m.root) }

// Open keeps the file from Go's poller, whose question to a paused mount would stop this whole process.
func (m *Mount) Open(path string, flags int) (*os.File, error) {
	fd, err := unix.Openat(m.root, path, flags|unix.O_CLOEXEC, 0o644)
	if err != nil {
		return nil, &fs.PathError{Op: "open", Path: path, Err: err}
	}
	return os.NewFile(uintptr(fd), path), nil
}

// With opens a file for the length of use.
func (m *Mount) With(path string, flags int, use func(*os.File) error) error {
	file, err := m.Open(path, flags)
	if err != nil {
		return err
	}
	return errors.Join(use(file), file.Close())
}

// ReadFile implements View.
func (m *Mount) ReadFile(path string) (data []byte, err error) {
	err = m.With(path, os.O_RDONLY, func(file *os.File) (err error) {
		data, err = io.ReadAll(file)
		return err
	})
	return data, err
}

// List implements View.
func (m *Mount) List(dir string) (names []string, err error) {
	err = m.With(dir, os.O_RDONLY, func(file *os.File) (err error) {
		names, err = file.Readdirnames(0)
		return err
	})
	return names, err
}

func (m *Mount) sync(dir string) error { return m.With(dir, os.O_RDONLY, (*os.File).Sync) }
