package million

import (
	"testing"
	"time"
)

func between(start, end int64) span { return span{time.UnixMilli(start), time.UnixMilli(end)} }

func TestAnUpdateCountsIfItTouchesACheckpoint(t *testing.T) {
	w := watcher{spans: []span{between(1000, 2000)}}
	got, err := w.sumUp([]span{between(0, 900), between(940, 1010), between(1990, 2020), between(2020, 2025)})
	if err != nil || got.During.Samples != 2 || got.During.Max != 70 || got.After.Max != 5 || got.WritingSeconds != 1 {
		t.Errorf("got %+v, %v", got, err)
	}
	if _, err := w.sumUp([]span{between(0, 900)}); err == nil {
		t.Error("a stall was reported although none was measured")
	}
}
