package disk

import (
	"errors"
	"os"
	"path/filepath"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/syndtr/goleveldb/leveldb/storage"
	"github.com/syndtr/goleveldb/leveldb/util"

	"globalfs/datastore/block"
	"globalfs/internal/cluster/config"
)

// droppingIndex is a real directory in which one sync of a kind of LevelDB's files fails, as on Linux:
// the bytes stay readable, later syncs succeed, and the disk never gets them.
type droppingIndex struct {
	directory
	storage.Storage
	kind    storage.FileType
	armed   atomic.Bool
	evict   func() error // takes the dropped bytes out of their file, whatever has become of its name
	dropped chan struct{}
}

type droppingFile struct {
	storage.Writer
	index           *droppingIndex
	name            storage.FileDesc
	synced, written int64
}

func (d *droppingIndex) openIndex() (_ storage.Storage, isNew bool, err error) {
	d.Storage, isNew, err = d.directory.openIndex()
	return d, isNew, err
}

func (d *droppingIndex) Create(name storage.FileDesc) (storage.Writer, error) {
	file, err := d.Storage.Create(name)
	return &droppingFile{Writer: file, index: d, name: name}, err
}

func (f *droppingFile) Write(p []byte) (int, error) {
	f.written += int64(len(p))
	return f.Writer.Write(p)
}

func (f *droppingFile) Sync() error {
	d, start, end := f.index, f.synced, f.written
	f.synced = end
	if f.name.Type != d.kind || !d.armed.Swap(false) {
		return f.Writer.Sync()
	}
	file, err := os.OpenFile(filepath.Join(d.path, indexDir, f.name.String()), os.O_WRONLY, 0)
	d.evict = func() error {
		_, failure := file.WriteAt(make([]byte, end-start), start)
		return errors.Join(err, failure, file.Close())
	}
	close(d.dropped)
	return syscall.EIO
}

func TestAFailedSyncOfAnyIndexFileStopsTheStoreAndLosesNothing(t *testing.T) {
	for _, kind := range []storage.FileType{storage.TypeJournal, storage.TypeTable, storage.TypeManifest} {
		t.Run(kind.String(), func(t *testing.T) {
			t.Parallel()
			medium := &droppingIndex{directory: directory{path: t.TempDir(), sync: true}, kind: kind, dropped: make(chan struct{})}
			s, err := open(medium, true)
			must(t, err)
			_, err = s.Put(1, pair(1, 0), NoDuty)
			must(t, err)
			medium.armed.Store(true)
			_, err = s.Put(1, pair(2, 0), NoDuty)
			if err == nil {
				_ = s.db.CompactRange(util.Range{})
			}
			<-medium.dropped
			if _, err := s.Put(1, pair(3, 0), NoDuty); !errors.Is(err, syscall.EIO) || s.Err() == nil {
				t.Errorf("a later put gave %v, and the store %v", err, s.Err())
			}
			_ = s.Close()

			// The next start reads the dropped bytes, and may then vouch for what they hold.
			s, err = Open(medium.path, config.StorageSync)
			must(t, err)
			held, _, err := s.Restamp(1, namesOf(pair(2, 0)), []uint64{0, 0}, NoDuty)
			must(t, errors.Join(err, s.Close(), medium.evict()))
			if !held[0] || !held[1] {
				t.Fatalf("of the blocks in the page cache, the store holds %v", held)
			}
			check(t, medium.path, append(pair(1, 0), pair(2, 0)...)...)
		})
	}
}

func namesOf(blocks []Stored) (names []block.Name) {
	for _, b := range blocks {
		names = append(names, b.Name)
	}
	return names
}
