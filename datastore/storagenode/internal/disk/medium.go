package disk

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/syndtr/goleveldb/leveldb/storage"
	"golang.org/x/sys/unix"
)

// medium is all that the store asks of the operating system.
type medium interface {
	// openIndex reports isNew until markCreated has been called once.
	openIndex() (files storage.Storage, isNew bool, err error)
	markCreated() error
	// listSegments returns the size of each.
	listSegments() (map[uint32]uint64, error)
	removeSegment(number uint32) error
	createSegment(number uint32) (segmentFile, error)
	readSegment(number uint32, p []byte, offset int64) error
	// space is told how many bytes the blocks have.
	space(held uint64) (total, free uint64, err error)
}

// segmentFile is a segment being written. Sync makes its name durable too.
type segmentFile interface {
	io.WriteCloser
	Sync() error
}

const (
	formatFile    = "FORMAT"
	formatLine    = "GlobalFS blocks %d\n"
	indexDir      = "index"
	segmentDir    = "segments"
	segmentSuffix = ".seg"
)

// directory is the medium of a real disk.
type directory struct {
	path string
	sync bool
}

// openIndex reads the version from a file of its own, because merely opening LevelDB rewrites it.
func (d directory) openIndex() (storage.Storage, bool, error) {
	line, err := os.ReadFile(filepath.Join(d.path, formatFile))
	isNew := errors.Is(err, fs.ErrNotExist)
	if isNew {
		err = os.MkdirAll(filepath.Join(d.path, segmentDir), 0o700)
	} else if err == nil {
		var version uint64
		if _, err := fmt.Sscanf(string(line), formatLine, &version); err != nil {
			return nil, false, fmt.Errorf("its %s file is damaged; %s", formatFile, cure)
		}
		err = knownVersion("it", version)
	}
	if err != nil {
		return nil, false, err
	}
	files, err := storage.OpenFile(filepath.Join(d.path, indexDir), false)
	if errors.Is(err, unix.EWOULDBLOCK) {
		return nil, false, errors.New("another node is using it; stop that one, or give each its own directory")
	} else if err != nil {
		return nil, false, err
	}
	return namedFiles{files, func() error { return d.syncPath(filepath.Join(d.path, indexDir)) }}, isNew, nil
}

func (d directory) markCreated() error {
	final := filepath.Join(d.path, formatFile)
	draft := final + ".new"
	if err := os.WriteFile(draft, fmt.Appendf(nil, formatLine, formatVersion), 0o600); err != nil {
		return err
	}
	if err := errors.Join(d.syncPath(draft), d.syncPath(d.path)); err != nil {
		return err
	}
	// The next start takes the final name for proof that the directory's own is durable.
	if err := d.syncPath(filepath.Dir(d.path)); err != nil {
		return err
	}
	if err := os.Rename(draft, final); err != nil {
		return err
	}
	return d.syncPath(d.path)
}

func (d directory) syncPath(path string) error {
	if !d.sync {
		return nil
	}
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(file.Sync(), file.Close())
}

func segmentName(number uint32) string { return fmt.Sprintf("%08d%s", number, segmentSuffix) }

func (d directory) segmentPath(number uint32) string {
	return filepath.Join(d.path, segmentDir, segmentName(number))
}

func (d directory) listSegments() (map[uint32]uint64, error) {
	files, err := os.ReadDir(filepath.Join(d.path, segmentDir))
	if err != nil {
		return nil, err
	}
	sizes := make(map[uint32]uint64, len(files))
	for _, file := range files {
		number, err := strconv.ParseUint(strings.TrimSuffix(file.Name(), segmentSuffix), 10, 32)
		if err != nil || number == inline || file.Name() != segmentName(uint32(number)) {
			continue
		}
		info, err := file.Info()
		if err != nil {
			return nil, err
		}
		sizes[uint32(number)] = uint64(info.Size())
	}
	return sizes, nil
}

// removeSegment does not sync: a file that a power cut brings back is removed again.
func (d directory) removeSegment(number uint32) error { return os.Remove(d.segmentPath(number)) }

func (d directory) createSegment(number uint32) (segmentFile, error) {
	file, err := os.OpenFile(d.segmentPath(number), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	switch {
	case err != nil:
		return nil, err
	case !d.sync:
		return unsynced{file}, nil
	}
	return &namedFile{Writer: file, syncDirectory: func() error { return d.syncPath(filepath.Join(d.path, segmentDir)) }}, nil
}

type unsynced struct{ io.WriteCloser }

func (unsynced) Sync() error { return nil }

// readSegment opens the file each time, which costs little beside a large block and needs no cache of descriptors.
func (d directory) readSegment(number uint32, p []byte, offset int64) error {
	file, err := os.Open(d.segmentPath(number))
	if err != nil {
		return err
	}
	defer file.Close()
	_, err = file.ReadAt(p, offset)
	return err
}

func (d directory) space(uint64) (total, free uint64, err error) {
	var stat unix.Statfs_t
	if err := unix.Statfs(d.path, &stat); err != nil {
		return 0, 0, fmt.Errorf("statfs %s: %w", d.path, err)
	}
	return stat.Blocks * uint64(stat.Frsize), stat.Bavail * uint64(stat.Frsize), nil
}
