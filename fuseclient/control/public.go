package control

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"

	"golang.org/x/sys/unix"

	"globalfs/metareplica/namespace"
)

// MarkPublic declares a tree public, or with off withdraws that. It leaves out what is below a closed directory,
// as inheritance does.
func MarkPublic(dir string, off bool) error {
	return filepath.WalkDir(dir+"/", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && (entry.IsDir() || entry.Type().IsRegular()) {
			err = mark(path, entry, off)
		}
		switch {
		case err == nil, errors.Is(err, fs.ErrNotExist), errors.Is(err, unix.ENODATA):
			return nil
		case errors.Is(err, fs.SkipDir):
			return fs.SkipDir
		case errors.Is(err, unix.EPERM):
			return fmt.Errorf("can't mark %q: only root may; run this as root, on a mount whose certificate allows root", path)
		}
		return fmt.Errorf("can't mark %q: %w; run this again to go on", path, err)
	})
}

func mark(path string, entry fs.DirEntry, off bool) error {
	if off {
		return unix.Lremovexattr(path, namespace.PublicXattr)
	}
	info, err := entry.Info()
	if err != nil {
		return err
	} else if info.IsDir() && info.Mode()&unix.S_IROTH == 0 {
		return fs.SkipDir
	}
	return unix.Lsetxattr(path, namespace.PublicXattr, nil, 0)
}
