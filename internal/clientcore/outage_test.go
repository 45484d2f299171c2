package clientcore

import (
	"errors"
	"syscall"
	"testing"
	"time"

	"globalfs/internal/dev/devdir"
	"globalfs/internal/testing/testcluster"
)

func TestAnOutageIsRememberedUntilItEnds(t *testing.T) {
	r := threeRegions(t)
	s := r.connect(west, "strong")
	far := s.parts[s.partitionNamed(europe)].replicas
	latest := func() time.Time {
		far.mu.Lock()
		defer far.mu.Unlock()
		return far.outage.latest
	}
	r.Fault(devdir.Cut, europe)
	far.mu.Lock()
	far.outage.extend(unreachableAfter) // spares the test that wait
	far.mu.Unlock()
	for range 2 {
		if _, err := s.resolve(r.dirs[europe]); !errors.Is(err, syscall.EHOSTUNREACH) {
			t.Fatalf("a look into a cut-off region gives %v", err)
		}
	}
	afterCalls := latest()
	testcluster.Eventually(t, func() error {
		if !far.cutOff.Load() || !latest().After(afterCalls) {
			return errors.New("nothing confirms the outage between calls")
		}
		return nil
	})
	r.Mend()
	_, err := s.resolve(r.dirs[europe])
	s.must(err)
}
