package backup

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"golang.org/x/sys/unix"

	"globalfs/internal/base/smallfile"
)

// WriteFile has a file written, which only its owner may read. It gets its name when it is whole and durable.
func WriteFile(path string, overwrite bool, write func(io.Writer) error) error {
	switch info, err := os.Lstat(path); {
	case errors.Is(err, fs.ErrNotExist):
	case err != nil:
		return err
	case !info.Mode().IsRegular():
		return fmt.Errorf("%q is no regular file; choose another name, or - for standard output", path)
	case !overwrite:
		return fmt.Errorf("%q exists; choose another name, or add --overwrite", path)
	}
	if overwrite {
		return smallfile.Stream(path, 0o600, os.Rename, write)
	}
	return smallfile.Stream(path, 0o600, nameAnew, write)
}

// nameAnew fails if the name is taken. Some file systems can't rename so, and others have no hard links.
func nameAnew(from, to string) error {
	if unix.Renameat2(unix.AT_FDCWD, from, unix.AT_FDCWD, to, unix.RENAME_NOREPLACE) == nil {
		return nil
	}
	return os.Link(from, to)
}
