package disk

import (
	"context"
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"

	"globalfs/datastore/block"
	"globalfs/internal/cluster/config"
)

var thorough = Compaction{Thorough: true, Pace: func(context.Context, int) error { return nil }}

func numbered(number, size int, stamp uint64) Stored {
	data := make([]byte, size)
	data[0], data[1] = byte(number), byte(number>>8)
	return Stored{block.New(block.Key{}, data), stamp}
}

func listing(blocks ...Stored) (listed []Listed) {
	for _, b := range blocks {
		listed = append(listed, Listed{Key: Key{1, b.Name}, Stamp: b.Stamp})
	}
	return listed
}

// fillSegment writes a segment of ten blocks, of which it deletes some, and returns the others.
func fillSegment(t *testing.T, s *Store, size, garbage int) []Stored {
	var blocks []Stored
	for i := range 10 {
		blocks = append(blocks, numbered(int(s.segments.number)*10+i, size, 1))
	}
	_, err := s.Put(1, blocks, NoDuty)
	must(t, errors.Join(err, s.segments.close()))
	_, _, err = s.Delete(listing(blocks[:garbage]...))
	must(t, err)
	return blocks[garbage:]
}

func segmentBytes(t *testing.T, s *Store) (sum uint64) {
	sizes, err := s.medium.listSegments()
	must(t, err)
	for _, size := range sizes {
		sum += size
	}
	return sum
}

func TestStoreAgreesWithAMap(t *testing.T) {
	var pool []Stored
	for i := range 24 {
		pool = append(pool, numbered(i, []int{10, maxInline, maxInline + 1, 40_000}[i%4], 0))
	}
	for seed := range uint64(4) {
		random, dir, model := rand.New(rand.NewPCG(seed, 0)), t.TempDir(), map[block.Name]uint64{}
		s, err := Open(dir, config.StorageAsync)
		must(t, err)
		for step := range 120 {
			s.segments.limit = 150_000
			some := make([]Stored, random.IntN(8))
			for i := range some {
				some[i] = Stored{pool[random.IntN(len(pool))].Block, random.Uint64N(6)}
			}
			switch choice := random.IntN(30); {
			case choice < 14:
				_, err = s.Put(1, some, NoDuty)
				for _, b := range some {
					model[b.Name] = max(model[b.Name], b.Stamp)
				}
			case choice < 25:
				_, _, err = s.Delete(listing(some...))
				for _, b := range some {
					if model[b.Name] <= b.Stamp {
						delete(model, b.Name)
					}
				}
			case choice < 29:
				err = s.Compact(t.Context(), Compaction{Thorough: choice == 25, Pace: thorough.Pace})
				if _, live := s.Totals(); choice == 25 && segmentBytes(t, s) > 2*live {
					t.Fatalf("seed %d, step %d: %d live bytes take %d", seed, step, live, segmentBytes(t, s))
				}
			default:
				must(t, s.Close())
				s, err = Open(dir, config.StorageAsync)
			}
			must(t, err)
			var size uint64
			for _, b := range pool {
				got, err := s.Get(1, b.Name, nil)
				stamp, held := model[b.Name]
				if held && (err != nil || got.Stamp != stamp || !slices.Equal(got.Data, b.Data)) || !held && !errors.Is(err, ErrAbsent) {
					t.Fatalf("seed %d, step %d: stamp %d and error %v; want stamp %d and held %v", seed, step, got.Stamp, err, stamp, held)
				}
				size += uint64(len(got.Data))
			}
			if blocks, bytes := s.Totals(); blocks != uint64(len(model)) || bytes != size {
				t.Fatalf("seed %d, step %d: totals of %d and %d, want %d and %d", seed, step, blocks, bytes, len(model), size)
			}
		}
		must(t, s.Close())
	}
}

// hooked calls a function, once, before the next read of a segment.
type hooked struct {
	directory
	beforeRead func()
}

func (h *hooked) readSegment(number uint32, p []byte, offset int64) error {
	if hook := h.beforeRead; hook != nil {
		h.beforeRead = nil
		hook()
	}
	return h.directory.readSegment(number, p, offset)
}

func TestReadFollowsABlockThatMovesUnderIt(t *testing.T) {
	medium := &hooked{directory: directory{path: t.TempDir()}}
	s, err := open(medium, false)
	must(t, err)
	defer s.Close()
	live := fillSegment(t, s, 20_000, 9)[0]
	medium.beforeRead = func() { must(t, s.Compact(t.Context(), thorough)) }
	if got, err := s.Get(1, live.Name, nil); err != nil || !got.Verify() || segmentBytes(t, s) > 21_000 {
		t.Errorf("error %v, with %d bytes of segments", err, segmentBytes(t, s))
	}
}

func TestMoveRespectsWhatHappenedSinceItsScan(t *testing.T) {
	dir := t.TempDir()
	s, err := Open(dir, config.StorageAsync)
	must(t, err)
	live := fillSegment(t, s, 20_000, 7)
	live[1].Stamp = 9
	must(t, s.Compact(t.Context(), Compaction{Thorough: true, Pace: func(context.Context, int) error {
		_, err := s.Put(1, live[1:2], NoDuty)
		must(t, err)
		_, _, err = s.Delete(listing(live[0]))
		return err
	}}))
	must(t, s.Close())
	check(t, dir, live[1:]...)
}

func TestCompactionUnderReadsSurvivesACrashAtEachStep(t *testing.T) {
	dir := t.TempDir()
	s, err := Open(dir, config.StorageAsync)
	must(t, err)
	live := slices.Concat(fillSegment(t, s, 300_000, 4), fillSegment(t, s, 20_000, 8))
	reading, stop := context.WithCancel(t.Context())
	var reader sync.WaitGroup
	reader.Go(func() {
		for i := 0; reading.Err() == nil; i++ {
			if got, err := s.Get(1, live[i%len(live)].Name, nil); err != nil || !got.Verify() {
				t.Errorf("a read failed: %v", err)
			}
		}
	})
	var crashes []string
	err = s.Compact(t.Context(), Compaction{Thorough: true, Pace: func(context.Context, int) error {
		crashes = append(crashes, t.TempDir())
		return os.CopyFS(crashes[len(crashes)-1], os.DirFS(dir))
	}})
	stop()
	reader.Wait()
	must(t, errors.Join(err, s.Close()))
	if len(crashes) != 3 {
		t.Errorf("%d steps", len(crashes))
	}
	for _, dir := range append(crashes, dir) {
		must(t, os.WriteFile(filepath.Join(dir, segmentDir, segmentName(50)), make([]byte, 1<<20), 0o600))
		s, err := Open(dir, config.StorageAsync)
		must(t, err)
		must(t, s.Compact(t.Context(), thorough))
		if _, held := s.Totals(); segmentBytes(t, s) > held+1000 {
			t.Errorf("%d live bytes take %d", held, segmentBytes(t, s))
		}
		must(t, s.Close())
		check(t, dir, live...)
	}
}

func TestFullerDiskCompactsMoreAndMostGarbageFirst(t *testing.T) {
	medium := &faulty{directory: directory{path: t.TempDir()}, free: 9 << 30}
	s, err := open(medium, false)
	must(t, err)
	var live []Stored
	for _, garbage := range []int{1, 3, 6, 9, 0} {
		live = append(live, fillSegment(t, s, 20_000, garbage)...)
	}
	for _, c := range []struct {
		free  uint64
		moved []int // blocks, by segment
		err   error
	}{
		{9 << 30, []int{1, 4}, nil},
		{untouchedReserve, nil, ErrFull},
		{20 << 20, []int{7, 9}, nil}, // within the reserve
	} {
		var moved []int
		medium.free = c.free
		err := s.Compact(t.Context(), Compaction{Pace: func(_ context.Context, bytes int) error {
			moved = append(moved, bytes/20_000)
			return nil
		}})
		if !errors.Is(err, c.err) || !slices.Equal(moved, c.moved) {
			t.Errorf("with %d bytes free: moved %v, want %v; error %v", c.free, moved, c.moved, err)
		}
	}
	must(t, s.Close())
	check(t, medium.path, live...)
}

func TestUnreadableRecordKeepsItsSegmentUntilItIsReplaced(t *testing.T) {
	dir := t.TempDir()
	s, err := Open(dir, config.StorageAsync)
	must(t, err)
	live := fillSegment(t, s, 20_000, 8)
	path, _ := edit(t, filepath.Join(dir, "segments/*"), func(b []byte) []byte { return b[:len(b)-1] })
	for _, damaged := range []uint64{1, 0} {
		must(t, s.Compact(t.Context(), thorough))
		if _, err := os.Stat(path); s.DamagedCount() != damaged || (err == nil) != (damaged > 0) {
			t.Errorf("%d damaged copies, want %d; of the segment: %v", s.DamagedCount(), damaged, err)
		}
		_, err := s.Put(1, live, NoDuty)
		must(t, err)
	}
	must(t, s.Close())
	check(t, dir, live...)
}
