package disk

import (
	"errors"
	"slices"
)

// Puts wait for a commit's deletes, so it takes only this many from one caller.
const deletesPerCommit = 1024

// Delete deletes blocks, except for those whose stamp has risen above the listed one. That test is atomic
// with Put. It returns how many it deleted and their length, also with an error. Compact frees their space.
func (s *Store) Delete(listed []Listed) (blocks, bytes uint64, err error) {
	for some := range slices.Chunk(listed, deletesPerCommit) {
		var count, size uint64
		err := s.write(func(c *commit) error {
			for _, l := range some {
				// An entry that can't be read is kept, like its block.
				if e, err := c.current(l.Partition, l.Name); err == nil && e.stamp <= l.Stamp {
					c.delete(l.Key, e)
					count, size = count+1, size+uint64(e.size)
				}
			}
			return nil
		})
		if err != nil {
			return blocks, bytes, err
		}
		blocks, bytes = blocks+count, bytes+size
	}
	return blocks, bytes, nil
}

// delete syncs, because a segment may be removed as soon as the index is seen not to refer to it.
func (c *commit) delete(key Key, e entry) {
	c.release(key, e)
	encoded := keyOf(key.Partition, key.Name)
	c.entries[encoded], c.mustSync = entry{}, true
	c.batch.Delete(encoded[:])
}

// Lacks reports whether the store is sure not to have a block.
func (s *Store) Lacks(key Key) bool {
	_, err := s.lookup(key.Partition, key.Name)
	return errors.Is(err, ErrAbsent)
}
