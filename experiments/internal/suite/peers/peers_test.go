package peers

import (
	"math"
	"testing"

	"globalfs/experiments/internal/systems"
)

func TestParse(t *testing.T) {
	got, err := parse([]byte(`{"workload": "rm", "seconds": 2, "rate": 50.5, "unit": "files/s"}`+"\n"), "rm")
	if want := (outcome{Workload: "rm", Seconds: 2, Rate: 50.5, Unit: "files/s"}); got != want || err != nil {
		t.Errorf("got %+v, %v", got, err)
	}
	for _, output := range []string{"", "Traceback", `{"workload": "rm", "error": "files remain"}`, `{"workload": "git", "rate": 1}`, `{"workload": "rm"}`} {
		if _, err := parse([]byte(output), "rm"); err == nil {
			t.Errorf("%q was accepted", output)
		}
	}
}

func TestRatioIsOfMediansToTheBetterPeer(t *testing.T) {
	f := figures{
		systems.Local:   {{Workload: "rm", Rate: 900}, {Workload: "rm", Rate: 60}, {Workload: "rm", Rate: 1}, {Workload: "git", Rate: 5}},
		systems.MooseFS: {{Workload: "rm", Rate: 10}, {Workload: "git", Rate: 1}},
		systems.Gluster: {{Workload: "rm", Rate: 20}},
	}
	if got := f.ratio(systems.Local, "rm"); got != 3 {
		t.Errorf("got %v, want 3", got)
	}
	if got := f.ratio(systems.Local, "git"); !math.IsNaN(got) {
		t.Errorf("got %v although a peer is missing", got)
	}
}
