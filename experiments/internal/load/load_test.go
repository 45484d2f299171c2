package load

import (
	"errors"
	"math"
	"testing"
	"time"
)

func TestSummarize(t *testing.T) {
	var samples []time.Duration
	for i := 200; i > 0; i-- {
		samples = append(samples, time.Duration(i)*time.Millisecond)
	}
	if got, want := Summarize(samples), (Latency{200, 100, 198, 200}); got != want {
		t.Errorf("got %v, want %v", got, want)
	}
	if got, want := Summarize(samples[:1]), (Latency{1, 1, 1, 1}); got != want {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestMedian(t *testing.T) {
	if odd, even := Median([]float64{9, 1, 2}), Median([]float64{9, 1, 2, 4}); odd != 2 || even != 3 || !math.IsNaN(Median(nil)) {
		t.Errorf("got %v, %v and %v", odd, even, Median(nil))
	}
}

func TestOpenLoopChargesAStallToThoseBehindIt(t *testing.T) {
	calls := 0
	stalling := Load{Workers: 1, Do: func(int) error {
		if calls++; calls == 1 {
			time.Sleep(100 * time.Millisecond)
		}
		return nil
	}}
	got, err := stalling.Open(t.Context(), 1000, 50*time.Millisecond)
	if err != nil || calls != 50 || got.Median < 50 {
		t.Errorf("%d calls, %+v, %v", calls, got, err)
	}
}

func TestClosedLoopCountsTheFinish(t *testing.T) {
	calls := 0
	deferred := Load{
		Workers: 1,
		Do:      func(int) error { calls++; return nil },
		Finish:  func() error { time.Sleep(50 * time.Millisecond); return nil },
	}
	got, err := deferred.Closed(t.Context(), time.Millisecond)
	if err != nil || got.Operations != calls || got.Seconds < 0.05 {
		t.Errorf("%d calls, %+v, %v", calls, got, err)
	}
}

func TestAnErrorEndsTheLoad(t *testing.T) {
	broken := errors.New("broken")
	failing := Load{Workers: 4, Do: func(int) error { return broken }}
	_, closed := failing.Closed(t.Context(), time.Minute)
	_, open := failing.Open(t.Context(), 100, time.Minute)
	if !errors.Is(closed, broken) || !errors.Is(open, broken) {
		t.Errorf("got %v and %v", closed, open)
	}
}
