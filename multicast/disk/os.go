package disk

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
)

type osDir string

type osFile struct{ *os.File }

// OpenDir returns a real directory, which it durably creates if need be.
func OpenDir(path string) (Dir, error) {
	if err := makeDir(filepath.Clean(path)); err != nil {
		return nil, err
	}
	return osDir(path), nil
}

func makeDir(path string) error {
	if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	parent := filepath.Dir(path)
	if err := makeDir(parent); err != nil {
		return err
	}
	if err := os.Mkdir(path, 0o700); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	return osDir(parent).Sync()
}

func (d osDir) Create(name string) (File, error) {
	return d.open(name, os.O_RDWR|os.O_CREATE|os.O_TRUNC)
}
func (d osDir) Open(name string) (File, error) { return d.open(name, os.O_RDONLY) }
func (d osDir) Rename(from, to string) error   { return os.Rename(d.Path(from), d.Path(to)) }
func (d osDir) Remove(name string) error       { return os.Remove(d.Path(name)) }
func (d osDir) Path(name string) string        { return filepath.Join(string(d), name) }

func (d osDir) open(name string, flags int) (File, error) {
	file, err := os.OpenFile(d.Path(name), flags, 0o600)
	if err != nil {
		return nil, err
	}
	return osFile{file}, nil
}

func (d osDir) List() ([]string, error) {
	entries, err := os.ReadDir(string(d))
	names := make([]string, len(entries))
	for i, entry := range entries {
		names[i] = entry.Name()
	}
	return names, err
}

func (d osDir) Sync() error {
	dir, err := os.Open(string(d))
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}

func (f osFile) Size() (int64, error) {
	info, err := f.Stat()
	if err != nil {
		return 0, err
	}
	return info.Size(), nil
}
