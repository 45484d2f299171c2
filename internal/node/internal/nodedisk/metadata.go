package nodedisk

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"globalfs/internal/base/smallfile"
	"globalfs/internal/cluster/config"
)

// It is inside the metadata's directory, as that may be a disk of its own.
const setAsideDir = "old"

// MetadataDir returns where a node keeps its logs and checkpoints.
func MetadataDir(self config.Node) string { return filepath.Join(self.Dir, "meta") }

func metadataFiles(self config.Node) ([]fs.DirEntry, error) {
	entries, err := os.ReadDir(MetadataDir(self))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return slices.DeleteFunc(entries, fs.DirEntry.IsDir), err
}

// HasMetadata reports whether there are any such files.
func HasMetadata(self config.Node) (bool, error) {
	files, err := metadataFiles(self)
	return len(files) > 0, err
}

// SetAsideMetadata moves the files into a new directory, and returns that, or "" if there were none.
// They may be the last copy of something, so only an operator deletes them.
func SetAsideMetadata(self config.Node) (string, error) {
	files, err := metadataFiles(self)
	if len(files) == 0 {
		return "", err
	}
	parent, kept := filepath.Join(MetadataDir(self), setAsideDir), ""
	if err = smallfile.MakeDir(parent, 0o700); err == nil {
		kept, err = os.MkdirTemp(parent, "")
	}
	for _, file := range files {
		if err == nil {
			err = os.Rename(filepath.Join(MetadataDir(self), file.Name()), filepath.Join(kept, file.Name()))
		}
	}
	if err != nil {
		return "", fmt.Errorf("cannot set the old metadata aside: %w", err)
	}
	return kept, nil
}
