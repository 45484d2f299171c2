package apps

import (
	"errors"
	"fmt"
	"reflect"
	"testing"
	"time"
)

var epoch = time.Unix(1000, 0)

func at(seconds float64) time.Time { return epoch.Add(time.Duration(seconds * float64(time.Second))) }

func TestSummarize(t *testing.T) {
	refused := errors.New("refused")
	for name, test := range map[string]struct {
		attempts []attempt
		want     summary
		first    error
	}{
		"nothing is done": {want: summary{LongestGap: 8, Rates: []float64{0, 0, 0, 0}}},
		"failures close no gap": {
			attempts: []attempt{{at(1), 4, nil}, {at(3), 1, refused}, {at(5), 1, fmt.Errorf("page: %w", errWrongBytes)}, {at(7), 2, nil}},
			want:     summary{Before: 2, After: 1, LongestGap: 6, Failed: 2, Wrong: 1, Rates: []float64{2, 0, 0, 1}}, first: refused,
		},
		"an attempt outlasts the end": {
			attempts: []attempt{{at(3), 1, nil}, {at(12), 1, nil}},
			want:     summary{During: 0.25, LongestGap: 9, Rates: []float64{0, 0.5, 0, 0}},
		},
	} {
		a := &activity{attempts: test.attempts}
		if first := a.summarize(moments{at(0), at(2), at(6), at(8)}, 2*time.Second); !errors.Is(first, test.first) || !reflect.DeepEqual(a.summary, test.want) {
			t.Errorf("%s: %+v, %v", name, a.summary, first)
		}
	}
}
