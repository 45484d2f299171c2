package disk

import (
	"io"
	"io/fs"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
)

// A power cut keeps or loses each sector as a whole.
const sectorSize = 512

// Memory is a directory in memory that knows what has been synced. Like Linux, it gives up on the sectors
// of a sync that fails: they can still be read, but no later sync stores them unless they are written again.
type Memory struct {
	// BeforeSync, if set before use, runs before each sync of a file or of the names, and can fail it.
	BeforeSync func() error

	mu      sync.Mutex
	files   map[string]*memoryFile
	durable map[string]*memoryFile
}

type memoryFile struct {
	dir     *Memory
	mu      sync.Mutex
	data    []byte
	durable []byte
	clean   int          // nothing below this offset has been written since the last sync
	dropped map[int]bool // the sectors that a sync has given up on
}

// NewMemory returns an empty directory.
func NewMemory() *Memory { return &Memory{files: map[string]*memoryFile{}} }

// AfterPowerCut returns a copy that has all that was synced, and a random choice of the other sectors.
func (m *Memory) AfterPowerCut(random *rand.Rand) *Memory {
	m.mu.Lock()
	defer m.mu.Unlock()
	names := m.durable
	if random.IntN(2) == 0 {
		names = m.files
	}
	after := NewMemory()
	for _, name := range slices.Sorted(maps.Keys(names)) {
		data := names[name].surviving(random)
		after.files[name] = &memoryFile{dir: after, data: data, durable: slices.Clone(data), clean: len(data)}
	}
	after.durable = maps.Clone(after.files)
	return after
}

func (m *Memory) Create(name string) (File, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.files[name] = &memoryFile{dir: m}
	return m.files[name], nil
}

func (m *Memory) Open(name string) (File, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.files[name] == nil {
		return nil, &fs.PathError{Op: "open", Path: name, Err: fs.ErrNotExist}
	}
	return m.files[name], nil
}

func (m *Memory) List() ([]string, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.Sorted(maps.Keys(m.files)), nil
}

func (m *Memory) Rename(from, to string) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	file := m.files[from]
	if file == nil {
		return &fs.PathError{Op: "rename", Path: from, Err: fs.ErrNotExist}
	}
	delete(m.files, from)
	m.files[to] = file
	return nil
}

func (m *Memory) Remove(name string) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.files[name] == nil {
		return &fs.PathError{Op: "remove", Path: name, Err: fs.ErrNotExist}
	}
	delete(m.files, name)
	return nil
}

func (m *Memory) maySync() error {
	if m.BeforeSync == nil {
		return nil
	}
	return m.BeforeSync()
}

func (m *Memory) Sync() error {
	if err := m.maySync(); err != nil {
		return err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.durable = maps.Clone(m.files)
	return nil
}

func (*Memory) Path(name string) string { return name }

func (f *memoryFile) ReadAt(p []byte, offset int64) (int, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	n := copy(p, f.data[min(int(offset), len(f.data)):])
	if n < len(p) {
		return n, io.EOF
	}
	return n, nil
}

func (f *memoryFile) WriteAt(p []byte, offset int64) (int, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if missing := int(offset) + len(p) - len(f.data); missing > 0 {
		f.data = append(f.data, make([]byte, missing)...)
	}
	f.clean = min(f.clean, int(offset))
	for sector := int(offset) / sectorSize; len(f.dropped) > 0 && sector*sectorSize < int(offset)+len(p); sector++ {
		delete(f.dropped, sector)
	}
	return copy(f.data[offset:], p), nil
}

func (f *memoryFile) Size() (int64, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return int64(len(f.data)), nil
}

func (f *memoryFile) Sync() error {
	err := f.dir.maySync()
	f.mu.Lock()
	defer f.mu.Unlock()
	if err != nil {
		f.dropUnsynced()
		return err
	}
	f.durable = append(f.durable, make([]byte, len(f.data)-len(f.durable))...)
	f.writeBack(f.durable, func() bool { return true })
	f.clean = len(f.data)
	return nil
}

func (f *memoryFile) dropUnsynced() {
	if f.dropped == nil {
		f.dropped = map[int]bool{}
	}
	for sector := f.clean / sectorSize; sector*sectorSize < len(f.data); sector++ {
		f.dropped[sector] = true
	}
}

// writeBack copies the chosen ones of the sectors that wait for a sync.
func (f *memoryFile) writeBack(to []byte, chosen func() bool) {
	for at := f.clean - f.clean%sectorSize; at < len(to); at += sectorSize {
		if chosen() && !f.dropped[at/sectorSize] {
			copy(to[at:min(at+sectorSize, len(to))], f.data[at:])
		}
	}
}

func (*memoryFile) Close() error { return nil }

func (f *memoryFile) surviving(random *rand.Rand) []byte {
	f.mu.Lock()
	defer f.mu.Unlock()
	data := make([]byte, len(f.durable)+random.IntN(len(f.data)-len(f.durable)+1))
	copy(data, f.durable)
	f.writeBack(data, func() bool { return random.IntN(2) == 0 })
	return data
}
