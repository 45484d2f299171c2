package disk

import (
	"errors"
	"fmt"
	"io"

	"github.com/syndtr/goleveldb/leveldb"
	dberrors "github.com/syndtr/goleveldb/leveldb/errors"
	"github.com/syndtr/goleveldb/leveldb/filter"
	"github.com/syndtr/goleveldb/leveldb/journal"
	"github.com/syndtr/goleveldb/leveldb/opt"
	"github.com/syndtr/goleveldb/leveldb/storage"
)

const cure = "restore it, or move the directory away to start empty"

func openLevelDB(files storage.Storage, isNew, sync bool) (*leveldb.DB, error) {
	if err := checkJournals(files); err != nil {
		return nil, err
	}
	db, err := recoverLevelDB(files, isNew, sync)
	if err != nil || isNew {
		return db, err
	}
	// LevelDB counts the table that it makes of a journal twice, and would not delete it while it stays open.
	if err := db.Close(); err != nil {
		return nil, fmt.Errorf("open the index: %w", err)
	}
	return recoverLevelDB(files, isNew, sync)
}

func recoverLevelDB(files storage.Storage, isNew, sync bool) (*leveldb.DB, error) {
	db, err := leveldb.Open(files, &opt.Options{
		ErrorIfMissing: !isNew,
		NoSync:         !sync,
		Compression:    opt.NoCompression,
		Filter:         filter.NewBloomFilter(12),
		WriteBuffer:    8 << 20,
		// Without this cache an open table keeps its filter and index. In it, they would be evicted and read
		// again for nearly every put. The kernel caches the rest.
		DisableBlockCache:   true,
		CompactionTableSize: 8 << 20,
		CompactionTotalSize: 16 << 20,
		CompactionL0Trigger: 6,
		// A slowdown costs each write a millisecond.
		WriteL0SlowdownTrigger:       16,
		WriteL0PauseTrigger:          24,
		OpenFilesCacheCapacity:       1024,
		DisableSeeksCompaction:       true,
		DisableLargeBatchTransaction: true,
		NoWriteMerge:                 true, // there is one writer
	})
	if dberrors.IsCorrupted(err) {
		return nil, fmt.Errorf("the index is damaged (%w); %s", err, cure)
	} else if err != nil {
		return nil, fmt.Errorf("open the index: %w", err)
	}
	return db, nil
}

// checkJournals tells a torn tail from damage further up. LevelDB would either refuse both, or skip
// both and then delete the journal.
func checkJournals(files storage.Storage) error {
	journals, err := files.List(storage.TypeJournal)
	if err != nil {
		return err
	}
	for _, name := range journals {
		file, err := files.Open(name)
		if err != nil {
			return err
		}
		err = checkJournal(file)
		_ = file.Close()
		if err != nil {
			return fmt.Errorf("the index's journal %s is damaged (%w); %s", name, err, cure)
		}
	}
	return nil
}

type firstDrop struct{ err error }

func (d *firstDrop) Drop(err error) {
	if d.err == nil {
		d.err = err
	}
}

func checkJournal(file io.Reader) error {
	var dropped firstDrop
	records := journal.NewReader(file, &dropped, false, true)
	for {
		record, err := records.Next()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		switch _, err := io.Copy(io.Discard, record); {
		case err == nil && dropped.err != nil:
			return dropped.err
		case err != nil && !errors.Is(err, io.ErrUnexpectedEOF):
			return err
		}
	}
}

// namedFiles makes a file's name durable along with its first sync. LevelDB syncs the directory only with
// its manifest, so a power cut could take a new journal, and the synced writes in it.
type namedFiles struct {
	storage.Storage
	syncDirectory func() error
}

func (n namedFiles) Create(name storage.FileDesc) (storage.Writer, error) {
	file, err := n.Storage.Create(name)
	if err != nil {
		return nil, err
	}
	return &namedFile{Writer: file, syncDirectory: n.syncDirectory}, nil
}

type namedFile struct {
	storage.Writer
	syncDirectory func() error
	named         bool
}

func (f *namedFile) Sync() error {
	if err := f.Writer.Sync(); err != nil || f.named {
		return err
	}
	err := f.syncDirectory()
	f.named = err == nil
	return err
}

// failStopFiles stops the store at the first sync that fails. In the background LevelDB would add to the same
// manifest and trust its next sync, although the disk may never get the records before.
type failStopFiles struct {
	storage.Storage
	store *Store
}

func (f failStopFiles) Create(name storage.FileDesc) (storage.Writer, error) {
	file, err := f.Storage.Create(name)
	if err != nil {
		return nil, err
	}
	return failStopFile{file, name, f.store}, nil
}

type failStopFile struct {
	storage.Writer
	name  storage.FileDesc
	store *Store
}

func (f failStopFile) Sync() error {
	if err := f.store.Err(); err != nil {
		return err
	}
	err := f.Writer.Sync()
	if err != nil {
		f.store.fail(fmt.Errorf("the index's file %s: %w: %w", f.name, errSyncFailed, err))
	}
	return err
}
