// Package disk is one storage node's durable state: its blocks with their stamps, and its notes of
// copies that others lack. LevelDB is the index and holds small blocks; large ones go to segment files.
// A write is atomic, and durable when it returns. docs/formats-blocks.md has the formats.
// It knows nothing of other nodes, and leaves checking a block against its name to its callers.
package disk

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/syndtr/goleveldb/leveldb"
	"github.com/syndtr/goleveldb/leveldb/opt"
	"github.com/syndtr/goleveldb/leveldb/storage"

	"globalfs/datastore/block"
	"globalfs/internal/cluster/config"
	"globalfs/partition"
)

var (
	// ErrAbsent means that the store does not have a block.
	ErrAbsent = errors.New("no such block")
	// ErrFull means that a write would eat into the reserve. It changed nothing.
	ErrFull = errors.New("the disk is nearly full")
	// ErrBusy means that too many writes are waiting. It changed nothing.
	ErrBusy = errors.New("too many writes are waiting for the disk")
)

// Store is safe for concurrent use, except for Close.
type Store struct {
	// Reserved returns what others need of the disk beyond the usual reserve. Set it before the first call, if at all.
	Reserved func() uint64

	db      *leveldb.DB
	files   storage.Storage // of db
	durable *opt.WriteOptions
	medium  medium

	turn     chan struct{} // its holder commits, and owns segments
	segments *segmentWriter
	failed   chan struct{}
	failure  error // set before failed is closed
	failOnce sync.Once

	compacting chan struct{} // its holder compacts
	released   atomic.Bool   // the index may have gained garbage since it was last looked at

	mu     sync.Mutex
	queue  []*write
	totals totals
}

// Stored is a block and its stamp.
type Stored struct {
	block.Block
	Stamp uint64
}

// Open opens the store in dir, or creates it. It changes nothing that it can't read.
func Open(dir string, mode config.Storage) (*Store, error) {
	var m medium = directory{path: dir, sync: mode != config.StorageAsync}
	if mode == config.StorageMemory {
		m = newMemory()
	}
	s, err := open(m, mode != config.StorageAsync)
	if err != nil {
		return nil, fmt.Errorf("block store %s: %w", dir, err)
	}
	return s, nil
}

func open(m medium, sync bool) (*Store, error) {
	files, isNew, err := m.openIndex()
	if err != nil {
		return nil, err
	}
	s := &Store{
		files: files, durable: &opt.WriteOptions{Sync: sync}, medium: m,
		turn: make(chan struct{}, 1), failed: make(chan struct{}), segments: &segmentWriter{medium: m},
		compacting: make(chan struct{}, 1),
	}
	s.db, err = openLevelDB(failStopFiles{files, s}, isNew, sync)
	if err != nil {
		_ = files.Close()
		return nil, err
	}
	s.released.Store(true)
	if err := s.load(isNew); err != nil {
		_ = s.Close()
		return nil, err
	}
	return s, nil
}

func (s *Store) load(isNew bool) (err error) {
	if err := s.checkVersion(isNew); err != nil {
		return err
	}
	if isNew {
		if err := s.medium.markCreated(); err != nil {
			return err
		}
	}
	if s.totals, err = s.readTotals(); err != nil {
		return err
	}
	if s.totals.damaged, err = s.countDamaged(); err != nil {
		return err
	}
	return s.openSegments()
}

// Close waits for the commit under way.
func (s *Store) Close() error {
	s.turn <- struct{}{}
	defer func() { <-s.turn }()
	return errors.Join(s.segments.close(), s.db.Close(), s.files.Close())
}

// Failed is closed when a write or an fsync fails. The store then takes no more writes, as the kernel
// may have dropped what it could not write and would report the next fsync as a success.
func (s *Store) Failed() <-chan struct{} { return s.failed }

func (s *Store) fail(cause error) {
	s.failOnce.Do(func() {
		s.failure = fmt.Errorf("the block store has stopped: %w", cause)
		close(s.failed)
	})
}

// Err returns why the store failed, or nil.
func (s *Store) Err() error {
	select {
	case <-s.failed:
		return s.failure
	default:
		return nil
	}
}

// Totals returns the number of blocks, and their length together.
func (s *Store) Totals() (blocks, bytes uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.totals.blocks, s.totals.bytes
}

// Space returns the size of the disk and what blocks may still take, both without the reserve.
func (s *Store) Space() (total, free uint64, err error) {
	r, err := s.room()
	return r.total - min(r.total, r.reserve), r.free - min(r.free, r.reserve), err
}

// room is the state of the disk. The reserve is part of the total and, until it is used, of what is free.
type room struct{ total, free, reserve uint64 }

func (s *Store) room() (r room, err error) {
	_, held := s.Totals()
	r.total, r.free, err = s.medium.space(held)
	// For the metadata log, without which nothing could be deleted, and for compactions.
	r.reserve = min(max(r.total/20, 128<<20), 2<<30)
	if s.Reserved != nil {
		r.reserve += s.Reserved()
	}
	return r, err
}

// Stamp returns a block's stamp without reading the block.
func (s *Store) Stamp(p partition.ID, name block.Name) (uint64, error) {
	e, err := s.lookup(p, name)
	return e.stamp, err
}

// Get returns a block, unverified. Any error but ErrAbsent means that the copy is damaged.
// The data may be in buffer, unless that is nil.
func (s *Store) Get(p partition.ID, name block.Name, buffer *Buffer) (Stored, error) {
	e, err := s.lookup(p, name)
	for err == nil {
		b, readErr := s.read(p, name, e, buffer)
		if readErr == nil {
			return Stored{Block: b, Stamp: e.stamp}, nil
		}
		// Reads take no lock, so the block may have been moved or deleted under this one.
		tried := e
		if e, err = s.lookup(p, name); err == nil && e.samePlace(tried) {
			return Stored{Stamp: e.stamp}, readErr
		}
	}
	return Stored{}, err
}

func (s *Store) read(p partition.ID, name block.Name, e entry, buffer *Buffer) (block.Block, error) {
	if e.segment != inline {
		return readRecord(s.medium, p, name, e, buffer)
	}
	value, err := s.db.Get(numberKey(prefixData, e.offset), nil)
	if err != nil {
		return block.Block{}, fmt.Errorf("read block %s from the index: %w", name, err)
	}
	if len(value) != saltSize+int(e.size) {
		return block.Block{}, fmt.Errorf("block %s has the wrong length in the index", name)
	}
	return block.Block{Name: name, Salt: [saltSize]byte(value), Data: value[saltSize:]}, nil
}
