package recovery

import (
	"slices"
	"testing"
	"time"
)

func TestTimeline(t *testing.T) {
	at := func(seconds int64) time.Time { return time.Unix(seconds, 0) }
	// The call that was under way at 10 still succeeds, and the stall comes after it.
	calls := timeline{{at(0), at(9), false}, {at(9), at(11), false}, {at(11), at(14), true}, {at(14), at(16), false}, {at(16), at(17), false}}
	for to, want := range map[int64]time.Duration{11: 1, 12: 6, 17: 6, 30: 20} {
		if got := calls.stall(at(10), at(to)); got != want*time.Second {
			t.Errorf("up to %d: a stall of %v, want %d s", to, got, want)
		}
	}
	if slowest, failures := calls.during(at(10), at(20)); slowest != 3*time.Second || failures != 1 {
		t.Errorf("the slowest took %v, and %d failed", slowest, failures)
	}
	if got := calls.rates(at(10), at(19), 2*time.Second); !slices.Equal(got, []float64{0.5, 0, 0, 1}) {
		t.Errorf("rates: %v", got)
	}
}
