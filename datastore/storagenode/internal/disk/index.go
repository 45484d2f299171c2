package disk

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/syndtr/goleveldb/leveldb"

	"globalfs/datastore/block"
	"globalfs/partition"
)

const formatVersion = 1

// The first byte of each key. Small blocks sort first and are numbered in the order of arrival, so a new
// table never overlaps the old ones that hold them, and compaction leaves those alone.
const (
	prefixData    = 'a' // number -> salt, data
	prefixBlock   = 'b' // partition, name -> entry
	prefixDebt    = 'd' // creditor, number -> note
	prefixDamaged = 'm' // partition, name -> nothing
	prefixReceipt = 'r' // number -> note
	prefixSegment = 's' // number -> live bytes
)

var (
	unfilledKey  = []byte("f")
	ownCopiesKey = []byte("o")
	scrubKey     = []byte("p")
	totalsKey    = []byte("t")
	versionKey   = []byte("v")
)

const (
	nameSize = len(block.Name{})
	saltSize = 32
)

var errMalformed = errors.New("the index has a malformed record")

type blockKey [3 + nameSize]byte

func keyOf(p partition.ID, name block.Name) (key blockKey) {
	key[0] = prefixBlock
	binary.BigEndian.PutUint16(key[1:], uint16(p))
	copy(key[3:], name[:])
	return key
}

func parseBlockKey(key []byte) (Key, error) {
	if len(key) != len(blockKey{}) {
		return Key{}, errMalformed
	}
	return Key{partition.ID(binary.BigEndian.Uint16(key[1:])), block.Name(key[3:])}, nil
}

func numberKey(prefix byte, number uint64) []byte {
	return binary.BigEndian.AppendUint64(append(make([]byte, 0, 9), prefix), number)
}

// entry says where a block is. No block has the zero entry.
type entry struct {
	stamp   uint64
	size    uint32
	segment uint32 // or inline
	offset  uint64 // in the segment; if inline, the number under prefixData
}

const (
	inline    = 0
	entrySize = 24
)

func (e entry) samePlace(other entry) bool {
	return e.segment == other.segment && e.offset == other.offset
}

func (e entry) recordSize() int64 { return int64(recordHeaderSize) + int64(e.size) }

func (e entry) appendTo(b []byte) []byte {
	b = binary.BigEndian.AppendUint64(b, e.stamp)
	b = binary.BigEndian.AppendUint32(b, e.size)
	b = binary.BigEndian.AppendUint32(b, e.segment)
	return binary.BigEndian.AppendUint64(b, e.offset)
}

func parseEntry(b []byte) (entry, error) {
	if len(b) != entrySize || binary.BigEndian.Uint32(b[8:]) > block.MaxSize {
		return entry{}, errMalformed
	}
	return entry{
		stamp: binary.BigEndian.Uint64(b), size: binary.BigEndian.Uint32(b[8:]),
		segment: binary.BigEndian.Uint32(b[12:]), offset: binary.BigEndian.Uint64(b[16:]),
	}, nil
}

func (s *Store) lookup(p partition.ID, name block.Name) (entry, error) {
	key := keyOf(p, name)
	value, err := s.db.Get(key[:], nil)
	if errors.Is(err, leveldb.ErrNotFound) {
		return entry{}, ErrAbsent
	} else if err != nil {
		return entry{}, fmt.Errorf("look up block %s: %w", name, err)
	}
	return parseEntry(value)
}

type totals struct {
	blocks, bytes uint64
	lastNumber    uint64 // given to a small block or a note
	damaged       uint64 // not stored, but counted at the start
}

func (t totals) encode() []byte { return encodeCounts(t.blocks, t.bytes, t.lastNumber) }

func (s *Store) readTotals() (t totals, err error) {
	err = s.readCounts(totalsKey, &t.blocks, &t.bytes, &t.lastNumber)
	return t, err
}

func encodeCounts(counts ...uint64) []byte {
	b := make([]byte, 0, 8*len(counts))
	for _, count := range counts {
		b = binary.BigEndian.AppendUint64(b, count)
	}
	return b
}

// readCounts leaves the counts alone if the key does not exist.
func (s *Store) readCounts(key []byte, counts ...*uint64) error {
	value, err := s.db.Get(key, nil)
	switch {
	case errors.Is(err, leveldb.ErrNotFound):
		return nil
	case err != nil:
		return err
	case len(value) != 8*len(counts):
		return errMalformed
	}
	for i, count := range counts {
		*count = binary.BigEndian.Uint64(value[8*i:])
	}
	return nil
}

func (s *Store) checkVersion(isNew bool) error {
	var version uint64
	if err := s.readCounts(versionKey, &version); err != nil {
		return err
	}
	if version == 0 && isNew {
		var batch leveldb.Batch
		batch.Put(versionKey, encodeCounts(formatVersion))
		batch.Put(unfilledKey, nil)
		return s.db.Write(&batch, s.durable)
	}
	return knownVersion("the index", version)
}

func knownVersion(what string, version uint64) error {
	if version != formatVersion {
		return fmt.Errorf("%s has format version %d, and this release reads only %d; run the release that wrote it", what, version, formatVersion)
	}
	return nil
}
