package disk

import (
	"io"
	"io/fs"
	"sync"

	"github.com/syndtr/goleveldb/leveldb/storage"
	"golang.org/x/sys/unix"
)

// The blocks may take this part of the machine's memory.
const memoryShare = 4

// memory is the medium of a node that writes nothing.
type memory struct {
	mu       sync.RWMutex
	segments map[uint32][]byte
}

func newMemory() *memory { return &memory{segments: map[uint32][]byte{}} }

func (*memory) openIndex() (storage.Storage, bool, error) { return storage.NewMemStorage(), true, nil }
func (*memory) markCreated() error                        { return nil }

func (m *memory) listSegments() (map[uint32]uint64, error) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	sizes := make(map[uint32]uint64, len(m.segments))
	for number, segment := range m.segments {
		sizes[number] = uint64(len(segment))
	}
	return sizes, nil
}

func (m *memory) removeSegment(number uint32) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	delete(m.segments, number)
	return nil
}

func (m *memory) createSegment(number uint32) (segmentFile, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.segments[number] = make([]byte, 0, maxSegmentSize)
	return memorySegment{m, number}, nil
}

func (m *memory) readSegment(number uint32, p []byte, offset int64) error {
	m.mu.RLock()
	segment, ok := m.segments[number]
	m.mu.RUnlock()
	if !ok {
		return fs.ErrNotExist
	}
	if offset < 0 || offset > int64(len(segment)) || copy(p, segment[offset:]) < len(p) {
		return io.ErrUnexpectedEOF
	}
	return nil
}

func (*memory) space(held uint64) (total, free uint64, err error) {
	var info unix.Sysinfo_t
	err = unix.Sysinfo(&info)
	total = info.Totalram * uint64(info.Unit) / memoryShare
	return total, total - min(total, held), err
}

type memorySegment struct {
	medium *memory
	number uint32
}

func (s memorySegment) Write(p []byte) (int, error) {
	s.medium.mu.Lock()
	defer s.medium.mu.Unlock()
	s.medium.segments[s.number] = append(s.medium.segments[s.number], p...)
	return len(p), nil
}

func (memorySegment) Sync() error  { return nil }
func (memorySegment) Close() error { return nil }
