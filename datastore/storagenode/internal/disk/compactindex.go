package disk

import (
	"context"
	"fmt"
	"time"

	"github.com/syndtr/goleveldb/leveldb"
	"github.com/syndtr/goleveldb/leveldb/storage"
	"github.com/syndtr/goleveldb/leveldb/util"
)

const (
	// About what a block takes in the index, besides its data.
	indexBytesPerBlock = 160
	// LevelDB can't be interrupted in a range, and compacts nothing else meanwhile.
	indexBytesPerRange = 64 << 20
	// Less garbage than this is left to LevelDB, unless a thorough compaction is asked for.
	minIndexGarbage = 4 << 20

	tableRemovalPoll  = 2 * time.Millisecond
	tableRemovalPolls = 1000
)

// compactIndex is needed because LevelDB, left alone, seldom rewrites the tables of small blocks.
func (s *Store) compactIndex(ctx context.Context, threshold float64, thorough bool) (err error) {
	if !s.released.Swap(false) && !thorough {
		return nil
	}
	defer func() {
		if err != nil {
			s.released.Store(true)
		}
	}()
	size, live, err := s.indexBytes()
	if err != nil {
		return err
	}
	// The journal is not in the size, and matters only while the index is small.
	garbage := size - min(size, live)
	worthIt := garbage >= minIndexGarbage && float64(garbage) >= threshold*float64(size)
	if !worthIt && (!thorough || size > indexBytesPerRange) {
		return nil
	}
	if room, err := s.room(); err != nil {
		return err
	} else if room.free < min(live, room.reserve/4)+untouchedReserve {
		return fmt.Errorf("compact the index: %w", ErrFull)
	}
	for _, keys := range s.indexRanges(size) {
		if err := ctx.Err(); err != nil {
			return err
		}
		if err := s.db.CompactRange(keys); err != nil {
			return fmt.Errorf("compact the index: %w", err)
		}
	}
	return s.awaitTableRemoval(ctx)
}

// indexBytes returns the size of the tables, and an estimate of what they would take without garbage.
func (s *Store) indexBytes() (size, live uint64, err error) {
	var stats leveldb.DBStats
	if err := s.db.Stats(&stats); err != nil {
		return 0, 0, err
	}
	inSegments, err := s.liveBySegment()
	blocks, bytes := s.Totals()
	live = bytes + blocks*indexBytesPerBlock
	for _, large := range inSegments {
		live -= min(live, large)
	}
	return uint64(stats.LevelSizes.Sum()), live, err
}

// indexRanges covers all keys. The last range holds the totals, so it always has the journal written out.
func (s *Store) indexRanges(size uint64) []util.Range {
	s.mu.Lock()
	numbers := s.totals.lastNumber
	s.mu.Unlock()
	pieces := size/indexBytesPerRange + 1
	ranges := make([]util.Range, pieces)
	for i := uint64(1); i < pieces; i++ {
		boundary := numberKey(prefixData, numbers/pieces*i)
		ranges[i-1].Limit, ranges[i].Start = boundary, boundary
	}
	return ranges
}

// awaitTableRemoval gives LevelDB a while to delete the old tables, which it does when no read uses them.
func (s *Store) awaitTableRemoval(ctx context.Context) error {
	for range tableRemovalPolls {
		var stats leveldb.DBStats
		if err := s.db.Stats(&stats); err != nil {
			return err
		}
		files, err := s.files.List(storage.TypeTable)
		surplus := len(files)
		for _, tables := range stats.LevelTablesCounts {
			surplus -= tables
		}
		if err != nil || surplus <= 0 {
			return err
		}
		select {
		case <-time.After(tableRemovalPoll):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}
