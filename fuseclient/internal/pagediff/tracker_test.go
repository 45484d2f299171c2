package pagediff

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"
)

const (
	testPage = 16
	testSize = 4 * testPage
)

// world is a file, the kernel's pages of it, and what the file should hold once they are written back.
type world struct {
	*Tracker
	file, pages, want []byte
	cached            [testSize / testPage]bool
	value             byte
}

func (w *world) fill(page int64) {
	if span := At(page*testPage, testPage); !w.cached[page] {
		began := w.BeginFill(span, 1)
		copy(span.Of(w.pages, 0), span.Of(w.file, 0))
		w.Filled(span, span.Of(w.file, 0), began)
		w.cached[page] = true
	}
}

func (w *world) writeBack(page int64) {
	if !w.cached[page] {
		return
	}
	data := At(page*testPage, testPage).Of(w.pages, 0)
	for _, run := range w.Stores(data, page*testPage) {
		copy(run.Of(w.file, 0), run.Of(w.pages, 0))
	}
	w.WroteBack(data, page*testPage)
}

func (w *world) drop(page int64) {
	began := w.Now()
	w.writeBack(page)
	w.cached[page] = false
	w.Dropped(At(page*testPage, testPage), began)
}

// step changes one byte. Another mount keeps to the odd ones: its race with a store has no right outcome.
func (w *world) step(random *rand.Rand, withOtherMount bool) {
	at := random.Int64N(testSize) &^ 1
	page := at / testPage
	w.value++
	switch random.IntN(6) {
	case 0: // a store
		w.fill(page)
		w.pages[at], w.want[at] = w.value, w.value
	case 1: // a write through the page
		w.fill(page)
		w.pages[at], w.file[at], w.want[at] = w.value, w.value, w.value
		w.Wrote([]byte{w.value}, at, 1)
	case 2: // a write past it
		w.file[at], w.want[at] = w.value, w.value
		w.Mask(At(at, 1))
		w.drop(page)
	case 3:
		if withOtherMount {
			w.file[at+1], w.want[at+1] = w.value, w.value
		}
	case 4:
		w.writeBack(page)
	case 5:
		w.drop(page)
	}
}

func TestWriteBacksLoseNoChange(t *testing.T) {
	for seed := range uint64(400) {
		withTwins, limit := seed%2 == 0, int64(testPage)
		if withTwins {
			limit = testSize
		}
		pool := NewPool(testPage, limit)
		w := world{Tracker: pool.NewTracker(), file: make([]byte, testSize), pages: make([]byte, testSize), want: make([]byte, testSize)}
		random := rand.New(rand.NewPCG(seed, 0))
		for range 200 {
			w.step(random, withTwins)
		}
		for page := range w.cached {
			w.drop(int64(page))
		}
		if !bytes.Equal(w.file, w.want) {
			t.Fatalf("seed %d:\n got %v\nwant %v", seed, w.file, w.want)
		}
		if w.Close(); pool.twins != 0 || len(pool.trackers) != 0 {
			t.Fatalf("seed %d: %d twins of %d files are left", seed, pool.twins, len(pool.trackers))
		}
	}
}

func filled(pool *Pool, pages int) *Tracker {
	tracker, span := pool.NewTracker(), At(0, pages*testPage)
	tracker.Filled(span, nil, tracker.BeginFill(span, 1))
	return tracker
}

func TestTheLargestFileLosesItsTwins(t *testing.T) {
	pool := NewPool(testPage, 4*testPage)
	large, small := filled(pool, 3), filled(pool, 2)
	page := make([]byte, testPage)
	page[3] = 1
	if got := small.Stores(page, 0); !slices.Equal(got, []Span{{3, 4}}) {
		t.Errorf("the small file's stores are %v", got)
	}
	if got := large.Stores(page, 0); !slices.Equal(got, []Span{{0, testPage}}) {
		t.Errorf("the large file's stores are %v", got)
	}
}

func TestAWriteRacesOnlyWithAnotherThreadsFill(t *testing.T) {
	for thread, want := range map[uint32]Span{0: {2, 5}, 1: {}, 2: {2, 5}} {
		if got := filled(NewPool(testPage, testSize), 1).Wrote([]byte("abc"), 2, thread); got != want {
			t.Errorf("thread %d: got %v, want %v", thread, got, want)
		}
	}
}

func TestATruncationClearsTheTwinsTail(t *testing.T) {
	tracker, page := NewPool(testPage, testSize).NewTracker(), bytes.Repeat([]byte{7}, testPage)
	tracker.Wrote(page, 0, 1)
	tracker.Truncated(4)
	clear(page[4:])
	page[9] = 7
	if got := tracker.Stores(page, 0); !slices.Equal(got, []Span{{9, 10}}) {
		t.Errorf("the stores are %v", got)
	}
}
