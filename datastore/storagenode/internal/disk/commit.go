package disk

import (
	"errors"
	"fmt"
	"sync"

	"github.com/syndtr/goleveldb/leveldb"
)

const maxQueuedWrites = 4096

// write is one caller's part of a commit. What its stage function adds is committed even if that then fails.
type write struct {
	stage func(*commit) error
	done  chan struct{}
	err   error
}

// commit is the changes of all the writes that waited for the one before: one fsync of the segment if
// it grew, then one of the index. So the index never names bytes that are not durable.
type commit struct {
	*Store
	batch     *leveldb.Batch
	totals    totals
	entries   map[blockKey]entry // the zero entry stands for a deleted block
	flagged   map[Key]bool       // the changes to the list of damaged copies; nil while there are none
	liveBytes map[uint32]int64   // the change, by segment
	taken     uint64             // of the free space
	mustSync  bool
	scratch   []byte
}

var batches = sync.Pool{New: func() any { return new(leveldb.Batch) }}

// write commits on the goroutine of whichever caller gets the turn, which saves a lone put two wake-ups.
func (s *Store) write(stage func(*commit) error) error {
	w := &write{stage: stage, done: make(chan struct{})}
	s.mu.Lock()
	if len(s.queue) >= maxQueuedWrites {
		s.mu.Unlock()
		return ErrBusy
	}
	s.queue = append(s.queue, w)
	s.mu.Unlock()
	select {
	case <-w.done:
	case s.turn <- struct{}{}:
		select {
		case <-w.done:
		default:
			s.commitQueue()
		}
		<-s.turn
	}
	return w.err
}

func (s *Store) commitQueue() {
	c := &commit{Store: s, batch: batches.Get().(*leveldb.Batch), entries: map[blockKey]entry{}, liveBytes: map[uint32]int64{}}
	defer batches.Put(c.batch)
	c.batch.Reset()
	s.mu.Lock()
	writes := s.queue
	s.queue, c.totals = nil, s.totals
	s.mu.Unlock()

	if s.Err() == nil {
		if err := c.run(writes); err != nil {
			s.fail(err)
		}
	}
	for _, w := range writes {
		if err := s.Err(); err != nil {
			w.err = err
		}
		close(w.done)
	}
}

// run returns an error only if the store can't go on.
func (c *commit) run(writes []*write) error {
	for _, w := range writes {
		if w.err = w.stage(c); errors.Is(w.err, errSyncFailed) {
			return w.err
		}
	}
	if c.batch.Len() == 0 {
		return nil
	}
	if err := c.segments.sync(); err != nil {
		return err
	}
	for segment, change := range c.liveBytes {
		key := numberKey(prefixSegment, uint64(segment))
		var live uint64
		if err := c.readCounts(key, &live); err != nil {
			return err
		}
		if live += uint64(change); live == 0 {
			c.batch.Delete(key)
		} else {
			c.batch.Put(key, encodeCounts(live))
		}
	}
	c.batch.Put(totalsKey, c.totals.encode())
	options := c.durable
	if !c.mustSync {
		options = nil
	}
	if err := c.db.Write(c.batch, options); err != nil {
		return fmt.Errorf("write the index: %w", err)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.Store.totals = c.totals
	return nil
}

func (c *commit) nextNumber() uint64 {
	c.totals.lastNumber++
	return c.totals.lastNumber
}
