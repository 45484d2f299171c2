package disk

import (
	"errors"

	"github.com/syndtr/goleveldb/leveldb"
	"github.com/syndtr/goleveldb/leveldb/opt"
	"github.com/syndtr/goleveldb/leveldb/util"

	"globalfs/datastore/block"
	"globalfs/partition"
)

// Key identifies a block. Keys sort by partition, then by name.
type Key struct {
	Partition partition.ID
	Name      block.Name
}

// Listed is what the index says of a block.
type Listed struct {
	Key
	Stamp uint64
	Size  int
}

// A scan would push the entries of busy blocks out of the cache.
var uncached = &opt.ReadOptions{DontFillCache: true}

// Page lists up to limit blocks of a partition, from a name on. If there are more, it returns the next name.
func (s *Store) Page(p partition.ID, from block.Name, limit int) (page []Listed, next *block.Name, err error) {
	err = s.scan(Key{p, from}, func(key Key, e entry) bool {
		if key.Partition != p {
			return false
		}
		if len(page) == limit {
			next = new(key.Name)
			return false
		}
		page = append(page, Listed{key, e.stamp, int(e.size)})
		return true
	})
	return page, next, err
}

// scan visits entries in order, until visit returns false. It holds old tables on the disk meanwhile.
func (s *Store) scan(from Key, visit func(Key, entry) bool) error {
	start := keyOf(from.Partition, from.Name)
	entries := s.db.NewIterator(&util.Range{Start: start[:], Limit: []byte{prefixBlock + 1}}, uncached)
	defer entries.Release()
	for entries.Next() {
		key, err := parseBlockKey(entries.Key())
		if err != nil {
			return err
		}
		e, err := parseEntry(entries.Value())
		if err != nil || !visit(key, e) {
			return err
		}
	}
	return entries.Error()
}

// Unfilled reports whether the store has been created, and not been told SetFilled since.
func (s *Store) Unfilled() (bool, error) { return s.db.Has(unfilledKey, nil) }

// SetFilled records that the store has got the blocks that were put before it existed.
func (s *Store) SetFilled() error {
	return s.write(func(c *commit) error {
		c.batch.Delete(unfilledKey)
		c.mustSync = true
		return nil
	})
}

// HasOwnCopies reports whether the store has been told SetOwnCopies.
func (s *Store) HasOwnCopies() (bool, error) { return s.db.Has(ownCopiesKey, nil) }

// SetOwnCopies records that the region has blocks with their own number of copies.
func (s *Store) SetOwnCopies() error {
	return s.write(func(c *commit) error {
		c.batch.Put(ownCopiesKey, nil)
		c.mustSync = true
		return nil
	})
}

// ScrubPosition returns what was last given to SetScrubPosition, or else the zero key.
func (s *Store) ScrubPosition() (Key, error) {
	value, err := s.db.Get(scrubKey, nil)
	if errors.Is(err, leveldb.ErrNotFound) {
		return Key{}, nil
	} else if err != nil {
		return Key{}, err
	}
	return parseBlockKey(value)
}

// SetScrubPosition does not sync: a crash only has some blocks read again.
func (s *Store) SetScrubPosition(position Key) error {
	return s.write(func(c *commit) error {
		key := keyOf(position.Partition, position.Name)
		c.batch.Put(scrubKey, key[:])
		return nil
	})
}
