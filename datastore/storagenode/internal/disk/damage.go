package disk

import (
	"errors"

	"github.com/syndtr/goleveldb/leveldb/util"
)

func damagedKey(key Key) []byte {
	encoded := keyOf(key.Partition, key.Name)
	encoded[0] = prefixDamaged
	return encoded[:]
}

// SetDamaged adds a copy to the list of damaged ones, or takes it off. It also leaves the list when it is
// replaced or deleted. This does not sync, as what a crash forgets is found again.
func (s *Store) SetDamaged(key Key, damaged bool) error {
	return s.write(func(c *commit) error {
		_, err := c.current(key.Partition, key.Name)
		c.flag(key, damaged && !errors.Is(err, ErrAbsent))
		return nil
	})
}

func (c *commit) flag(key Key, damaged bool) {
	was, changed := c.flagged[key]
	if !changed && c.totals.damaged > 0 {
		var err error
		if was, err = c.db.Has(damagedKey(key), nil); err != nil {
			return
		}
	}
	if was == damaged {
		return
	}
	if c.flagged == nil {
		c.flagged = map[Key]bool{}
	}
	if c.flagged[key] = damaged; damaged {
		c.batch.Put(damagedKey(key), nil)
		c.totals.damaged++
	} else {
		c.batch.Delete(damagedKey(key))
		c.totals.damaged--
	}
}

// DamagedCount returns the length of the list of damaged copies.
func (s *Store) DamagedCount() uint64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.totals.damaged
}

// Damaged visits the list of damaged copies in order, from a key on, until visit returns false.
func (s *Store) Damaged(from Key, visit func(Key) bool) error {
	keys := s.db.NewIterator(&util.Range{Start: damagedKey(from), Limit: []byte{prefixDamaged + 1}}, nil)
	defer keys.Release()
	for keys.Next() {
		key, err := parseBlockKey(keys.Key())
		if err != nil || !visit(key) {
			return err
		}
	}
	return keys.Error()
}

func (s *Store) countDamaged() (count uint64, err error) {
	err = s.Damaged(Key{}, func(Key) bool { count++; return true })
	return count, err
}

// IsDamaged reports whether a copy is on the list of damaged ones, or may be.
func (s *Store) IsDamaged(key Key) bool {
	listed, err := s.db.Has(damagedKey(key), nil)
	return listed || err != nil
}
