package clientcore

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"path/filepath"

	"globalfs/internal/base/dirlock"
	"globalfs/internal/base/smallfile"
	"globalfs/internal/clientcore/eventual"
)

var identityFormat = smallfile.Format{Kind: "mount-identity", Version: 1}

// cacheDir is a directory that one client at a time uses. Its lock proves that the last client with
// its identity has ended, so the partitions can free that one's grants and locks at once.
type cacheDir struct {
	path       string // empty if there is none
	lock       io.Closer
	identity   int64
	generation int64 // how many clients have had it
	journal    *eventual.Journal
}

func openCacheDir(path string) (*cacheDir, error) {
	if path == "" {
		journal, err := eventual.Open("")
		return &cacheDir{journal: journal}, err
	}
	if err := smallfile.MakeDir(path, 0o700); err != nil {
		return nil, fmt.Errorf("make the cache directory: %w", err)
	}
	lock, err := dirlock.Acquire(path)
	if errors.Is(err, dirlock.ErrInUse) {
		return nil, fmt.Errorf("the cache directory %s is in use by another mount; give each its own", path)
	} else if err != nil {
		return nil, err
	}
	identity, generation, err := nextIdentity(filepath.Join(path, "identity"))
	if err != nil {
		return nil, errors.Join(fmt.Errorf("%w; remove that file", err), lock.Close())
	}
	journal, err := eventual.Open(filepath.Join(path, "journal"))
	if err != nil {
		return nil, errors.Join(err, lock.Close())
	}
	return &cacheDir{path, lock, identity, generation, journal}, nil
}

// nextIdentity durably counts one more client of the directory.
func nextIdentity(file string) (identity, generation int64, err error) {
	body, err := identityFormat.Read(file)
	if errors.Is(err, fs.ErrNotExist) {
		identity, err = rand.Int64N(1<<62)+1, nil
	} else if err == nil {
		_, err = fmt.Sscan(string(body), &identity, &generation)
	}
	if err != nil {
		return 0, 0, err
	}
	generation++
	return identity, generation, smallfile.Replace(file, identityFormat.Seal(fmt.Append(nil, identity, generation)), 0o600)
}

func (d *cacheDir) blocks() string {
	if d.path == "" {
		return ""
	}
	return filepath.Join(d.path, "blocks")
}

func (d *cacheDir) close() error {
	if d.lock == nil {
		return nil
	}
	return errors.Join(d.journal.Close(), d.lock.Close())
}
