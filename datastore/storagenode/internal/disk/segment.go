package disk

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/syndtr/goleveldb/leveldb/util"

	"globalfs/datastore/block"
	"globalfs/partition"
)

const (
	segmentMagic      = "GLFSSEGM"
	segmentHeaderSize = len(segmentMagic) + 4 // and the version
	maxSegmentSize    = 64 << 20

	// A record is the partition (2 bytes), the data's length (4), the name, the salt and the data.
	// The name is its checksum.
	recordHeaderSize = 6 + nameSize + saltSize
)

// errSyncFailed marks the one failure of a segment that can't be left behind by starting another.
var errSyncFailed = errors.New("fsync failed")

// segmentWriter appends to the newest segment. It never reopens one, so a torn tail is only dead space.
type segmentWriter struct {
	medium medium
	limit  int // of a segment's size
	number uint32
	file   segmentFile // nil until the next record
	size   int
	dirty  bool
}

func appendRecordHeader(header []byte, p partition.ID, name block.Name, size uint32) []byte {
	header = binary.BigEndian.AppendUint16(header, uint16(p))
	return append(binary.BigEndian.AppendUint32(header, size), name[:]...)
}

func (w *segmentWriter) append(p partition.ID, b block.Block) (entry, error) {
	if w.size+recordHeaderSize+len(b.Data) > w.limit {
		if err := w.close(); err != nil {
			return entry{}, err
		}
	}
	header := make([]byte, 0, segmentHeaderSize+recordHeaderSize)
	if w.file == nil {
		w.number++
		file, err := w.medium.createSegment(w.number)
		if err != nil {
			return entry{}, err
		}
		w.file = file
		header = binary.BigEndian.AppendUint32(append(header, segmentMagic...), formatVersion)
	}
	e := entry{size: uint32(len(b.Data)), segment: w.number, offset: uint64(w.size + len(header))}
	header = append(appendRecordHeader(header, p, b.Name, e.size), b.Salt[:]...)
	for _, part := range [][]byte{header, b.Data} {
		w.dirty = true
		if _, err := w.file.Write(part); err != nil {
			return entry{}, errors.Join(err, w.close())
		}
		w.size += len(part)
	}
	return e, nil
}

func (w *segmentWriter) sync() error {
	if !w.dirty {
		return nil
	}
	w.dirty = false
	if err := w.file.Sync(); err != nil {
		return fmt.Errorf("segment %s: %w: %w", segmentName(w.number), errSyncFailed, err)
	}
	return nil
}

func (w *segmentWriter) close() error {
	if w.file == nil {
		return nil
	}
	err := errors.Join(w.sync(), w.file.Close())
	w.file, w.size = nil, 0
	return err
}

func readRecord(m medium, p partition.ID, name block.Name, e entry, buffer *Buffer) (block.Block, error) {
	record := buffer.take(recordHeaderSize + int(e.size))
	if err := m.readSegment(e.segment, record, int64(e.offset)); err != nil {
		return block.Block{}, fmt.Errorf("read block %s from segment %s: %w", name, segmentName(e.segment), err)
	}
	rest, ok := bytes.CutPrefix(record, appendRecordHeader(make([]byte, 0, recordHeaderSize), p, name, e.size))
	if !ok {
		return block.Block{}, fmt.Errorf("segment %s is damaged at offset %d", segmentName(e.segment), e.offset)
	}
	return block.Block{Name: name, Salt: [saltSize]byte(rest), Data: rest[saltSize:]}, nil
}

// openSegments keeps segments so small that compacting one fits in the reserve.
func (s *Store) openSegments() error {
	room, err := s.room()
	if err != nil {
		return err
	}
	s.segments.limit = int(min(maxSegmentSize, room.reserve/4))
	sizes, err := s.medium.listSegments()
	if err != nil {
		return err
	}
	for number := range sizes {
		s.segments.number = max(s.segments.number, number)
	}
	return s.checkSegments()
}

// checkSegments refuses a segment of another release. One that is lost or damaged only fails the reads
// of its blocks, which have other copies; its number is not given out again.
func (s *Store) checkSegments() error {
	live, err := s.liveBySegment()
	if err != nil {
		return err
	}
	for number := range live {
		s.segments.number = max(s.segments.number, number)
		header := make([]byte, segmentHeaderSize)
		if s.medium.readSegment(number, header, 0) != nil {
			continue
		}
		if version, ok := bytes.CutPrefix(header, []byte(segmentMagic)); ok {
			if err := knownVersion("segment "+segmentName(number), uint64(binary.BigEndian.Uint32(version))); err != nil {
				return err
			}
		}
	}
	return nil
}

// liveBySegment returns the bytes of the records that the index refers to.
func (s *Store) liveBySegment() (map[uint32]uint64, error) {
	live := map[uint32]uint64{}
	segments := s.db.NewIterator(util.BytesPrefix([]byte{prefixSegment}), nil)
	defer segments.Release()
	for segments.Next() {
		if len(segments.Key()) != 9 || len(segments.Value()) != 8 {
			return nil, errMalformed
		}
		live[uint32(binary.BigEndian.Uint64(segments.Key()[1:]))] = binary.BigEndian.Uint64(segments.Value())
	}
	return live, segments.Error()
}
