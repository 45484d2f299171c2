// Package smallfile writes files that are read and written whole. After a crash such a file is either
// complete or as it was before. It knows nothing of what they hold.
package smallfile

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
)

// Replace durably writes the file, whether or not it exists.
func Replace(path string, data []byte, mode fs.FileMode) error {
	return publish(path, data, mode, os.Rename)
}

// Create durably writes a new file. If one is there, it is kept and the error is fs.ErrExist.
func Create(path string, data []byte, mode fs.FileMode) error {
	return publish(path, data, mode, os.Link)
}

func publish(path string, data []byte, mode fs.FileMode, name func(from, to string) error) error {
	return Stream(path, mode, name, func(draft io.Writer) error {
		_, err := draft.Write(data)
		return err
	})
}

// Stream has a draft written piece by piece, and named once it is durable.
func Stream(path string, mode fs.FileMode, name func(from, to string) error, write func(io.Writer) error) error {
	draft, err := os.CreateTemp(filepath.Dir(path), "."+filepath.Base(path)+".*")
	if err != nil {
		return err
	}
	defer os.Remove(draft.Name())
	if err := write(draft); err != nil {
		return errors.Join(err, draft.Close())
	}
	if err := errors.Join(draft.Chmod(mode), draft.Sync(), draft.Close()); err != nil {
		return err
	}
	if err := name(draft.Name(), path); err != nil {
		return err
	}
	return SyncDir(filepath.Dir(path))
}

// MakeDir is os.MkdirAll, but the directories it makes survive a power cut.
func MakeDir(path string, mode fs.FileMode) error {
	if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) {
		return os.MkdirAll(path, mode)
	}
	parent := filepath.Dir(filepath.Clean(path))
	if err := MakeDir(parent, 0o755); err != nil {
		return err
	}
	if err := os.MkdirAll(path, mode); err != nil {
		return err
	}
	return SyncDir(parent)
}

// SyncDir makes the names in a directory durable, also those that a killed process gave.
func SyncDir(path string) error {
	dir, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}
