package disk

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/syndtr/goleveldb/leveldb/storage"

	"globalfs/datastore/block"
	"globalfs/internal/cluster/config"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// pair is a block for the index and one for a segment.
func pair(fill byte, stamp uint64) []Stored {
	return []Stored{
		{block.New(block.Key{}, bytes.Repeat([]byte{fill}, maxInline)), stamp},
		{block.New(block.Key{}, bytes.Repeat([]byte{fill}, maxInline+1)), stamp},
	}
}

// use opens the store in dir, puts the batches, and closes it.
func use(t *testing.T, dir string, batches ...[]Stored) {
	s, err := Open(dir, config.StorageSync)
	must(t, err)
	for _, blocks := range batches {
		_, err := s.Put(1, blocks, NoDuty)
		must(t, err)
	}
	must(t, s.Close())
}

func check(t *testing.T, dir string, want ...Stored) {
	t.Helper()
	s, err := Open(dir, config.StorageSync)
	must(t, err)
	defer s.Close()
	for _, b := range want {
		if got, err := s.Get(1, b.Name, nil); err != nil || !got.Verify() || got.Stamp != b.Stamp {
			t.Errorf("block %s has stamp %d, want %d; error %v", b.Name, got.Stamp, b.Stamp, err)
		}
	}
	if blocks, _ := s.Totals(); blocks != uint64(len(want)) {
		t.Errorf("%d blocks, want %d", blocks, len(want))
	}
}

func edit(t *testing.T, pattern string, change func([]byte) []byte) (path string, content []byte) {
	paths, _ := filepath.Glob(pattern)
	content, err := os.ReadFile(paths[0])
	must(t, err)
	content = change(content)
	must(t, os.WriteFile(paths[0], content, 0o600))
	return paths[0], content
}

func TestStampsMergeByMaximumWithoutANewCopy(t *testing.T) {
	dir := t.TempDir()
	use(t, dir, pair(1, 3))
	use(t, dir, append(pair(1, 4), pair(1, 7)...), pair(1, 5))
	check(t, dir, pair(1, 7)...)
	if segments, _ := os.ReadDir(filepath.Join(dir, segmentDir)); len(segments) != 1 {
		t.Errorf("%d segments", len(segments))
	}
}

func TestTornTailsAreHarmless(t *testing.T) {
	dir := t.TempDir()
	use(t, dir, pair(1, 0), pair(2, 0))
	for _, pattern := range []string{"index/*.log", "segments/*"} {
		edit(t, filepath.Join(dir, pattern), func(b []byte) []byte { return b[:len(b)-100] })
	}
	check(t, dir, pair(1, 0)...)
	use(t, dir, pair(3, 0))
	check(t, dir, append(pair(1, 0), pair(3, 0)...)...)
}

func TestWhatCannotBeReadIsRefusedAndKept(t *testing.T) {
	for _, c := range []struct {
		pattern string
		offset  int
		value   byte
		want    string
	}{
		{formatFile, len("GlobalFS blocks "), '9', "version 9"},
		{formatFile, 0, 'x', "damaged"},
		{"segments/*", segmentHeaderSize - 1, 9, "version 9"},
		{"index/*.log", 1000, 99, "damaged"},
		{"index/MANIFEST*", 10, 99, "damaged"},
	} {
		dir := t.TempDir()
		use(t, dir, pair(1, 0), pair(2, 0), pair(3, 0), pair(4, 0))
		path, content := edit(t, filepath.Join(dir, c.pattern), func(b []byte) []byte { b[c.offset] = c.value; return b })
		if _, err := Open(dir, config.StorageSync); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: %v", c.pattern, err)
		}
		if after, _ := os.ReadFile(path); !bytes.Equal(after, content) {
			t.Errorf("%s was changed", c.pattern)
		}
	}
}

// faulty is a real directory whose free space and segment writes a test controls.
type faulty struct {
	directory
	free              uint64
	writeErr, syncErr error
}

type faultySegment struct {
	segmentFile
	*faulty
}

func (f *faulty) space(uint64) (total, free uint64, err error) { return 10 << 30, f.free, nil }

func (f *faulty) createSegment(number uint32) (segmentFile, error) {
	file, err := f.directory.createSegment(number)
	return faultySegment{file, f}, err
}

func (f faultySegment) Sync() error { return errors.Join(f.syncErr, f.segmentFile.Sync()) }

func (f faultySegment) Write(p []byte) (int, error) {
	if f.writeErr != nil {
		return 0, f.writeErr
	}
	return f.segmentFile.Write(p)
}

func TestFullDiskRecoversAndFailedSyncStops(t *testing.T) {
	medium := &faulty{directory: directory{path: t.TempDir(), sync: true}}
	s, err := open(medium, true)
	must(t, err)
	put := func(blocks []Stored, want error) {
		t.Helper()
		if _, err := s.Put(1, blocks, NoDuty); !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
	}
	medium.free = 1 << 30
	put(pair(1, 0), nil)
	medium.free = 100 << 20 // within the reserve
	put(pair(2, 0), ErrFull)
	put(pair(1, 1), nil)
	medium.free, medium.writeErr = 1<<30, syscall.ENOSPC
	put(pair(2, 0), ErrFull)
	medium.writeErr = nil
	put(pair(3, 0), nil)
	medium.syncErr = syscall.EIO
	put(pair(4, 0), syscall.EIO)
	<-s.Failed()
	medium.syncErr = nil
	put(pair(5, 0), syscall.EIO)
	must(t, s.Close())
	check(t, medium.path, append(pair(1, 1), pair(3, 0)...)...)
}

func TestStalledDiskRefusesWritesAndRecovers(t *testing.T) {
	s, err := Open(t.TempDir(), config.StorageAsync)
	must(t, err)
	defer s.Close()
	const excess = 50
	s.turn <- struct{}{} // as a commit does that waits for the disk
	results, blocks := make(chan error), pair(1, 0)[:1]
	for range maxQueuedWrites + excess {
		go func() { _, err := s.Put(1, blocks, NoDuty); results <- err }()
	}
	for range excess {
		if err := <-results; !errors.Is(err, ErrBusy) {
			t.Fatalf("a put returned %v while the disk was stalled", err)
		}
	}
	<-s.turn
	for range maxQueuedWrites {
		must(t, <-results)
	}
}

func TestFirstSyncOfAJournalSyncsItsDirectory(t *testing.T) {
	syncs := 0
	files := namedFiles{storage.NewMemStorage(), func() error { syncs++; return nil }}
	file, err := files.Create(storage.FileDesc{Type: storage.TypeJournal, Num: 1})
	must(t, errors.Join(err, file.Sync(), file.Sync()))
	if syncs != 1 {
		t.Errorf("the directory was synced %d times", syncs)
	}
}

func FuzzRecords(f *testing.F) {
	f.Add(debtKey(Creditor{1, 2}, 3), Note{Names: []block.Name{{1}}}.encode())
	f.Add([]byte{}, entry{size: 5, segment: 1}.appendTo(nil))
	f.Fuzz(func(t *testing.T, key, value []byte) {
		if n, err := parseNote(key, value); err == nil && !bytes.Equal(n.encode(), value) {
			t.Error("a note changed in a round trip")
		}
		if e, err := parseEntry(value); err == nil {
			if !bytes.Equal(e.appendTo(nil), value) {
				t.Error("an entry changed in a round trip")
			}
			_, _ = readRecord(&memory{segments: map[uint32][]byte{e.segment: key}}, 1, block.Name{}, e, nil)
		}
		if k, err := parseBlockKey(key); err == nil && !bytes.Equal(damagedKey(k)[1:], key[1:]) {
			t.Error("a key changed in a round trip")
		}
		_ = checkJournal(bytes.NewReader(value))
	})
}

// FuzzSegment gives a store other bytes for a segment. A block then reads as it was put, or fails its verification.
func FuzzSegment(f *testing.F) {
	medium, b := newMemory(), pair(1, 0)[1]
	s, err := open(medium, false)
	if err == nil {
		_, err = s.Put(1, []Stored{b}, NoDuty)
	}
	if err != nil {
		f.Fatal(err)
	}
	f.Cleanup(func() { _ = s.Close() })
	whole := bytes.Clone(medium.segments[1])
	f.Add(whole[:segmentHeaderSize+recordHeaderSize], uint16(len(whole)))
	f.Fuzz(func(t *testing.T, start []byte, length uint16) {
		segment := bytes.Clone(whole)
		copy(segment, start)
		medium.segments[1] = segment[:min(int(length), len(segment))]
		intact := bytes.Equal(medium.segments[1], whole)
		if err := s.checkSegments(); err != nil && intact {
			t.Error(err)
		}
		got, err := s.Get(1, b.Name, nil)
		if good := err == nil && got.Verify(); errors.Is(err, ErrAbsent) || intact && !good || good && !bytes.Equal(got.Data, b.Data) {
			t.Errorf("a read gave %d bytes and %v", len(got.Data), err)
		}
	})
}
