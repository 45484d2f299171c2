package swarm

import (
	"slices"
	"sync"
	"time"
)

const (
	minNearPatience = 4 * time.Second
	minFarPatience  = 8 * time.Second
	maxPatience     = time.Minute
	// A peer gets this many times what a block usually takes.
	patienceFactor = 4
	// While the servers are quick, it gets at most this many times the least.
	maxEarned = 2
	keptTimes = 15
)

// timings know how long a partition's blocks take. A fixed timeout would be too long for a LAN, or on a thin link
// send every reader to the servers, which only thins it more.
type timings struct {
	least time.Duration

	mu                     sync.Mutex
	fromPeers, fromServers []time.Duration // the latest
	atServers              map[*Fetch]time.Time
}

func newTimings(least time.Duration) *timings {
	return &timings{least: least, atServers: map[*Fetch]time.Time{}}
}

func appendLatest(times []time.Duration, took time.Duration) []time.Duration {
	return append(times[max(0, len(times)+1-keptTimes):], took)
}

func (t *timings) notePeer(took time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.fromPeers = appendLatest(t.fromPeers, took)
}

func (t *timings) beginServer(f *Fetch) (finished func(succeeded bool)) {
	t.mu.Lock()
	defer t.mu.Unlock()
	start := time.Now()
	t.atServers[f] = start
	return func(succeeded bool) {
		t.mu.Lock()
		defer t.mu.Unlock()
		if delete(t.atServers, f); succeeded {
			t.fromServers = appendLatest(t.fromServers, time.Since(start))
		}
	}
}

func (t *timings) usualOfPeers() time.Duration {
	t.mu.Lock()
	defer t.mu.Unlock()
	return median(t.fromPeers)
}

// patience is how long a peer may take over a block. It may be silent for half of that.
func (t *timings) patience() time.Duration {
	t.mu.Lock()
	defer t.mu.Unlock()
	// Slow peers can earn only so much more time, or each late block would excuse a later one.
	usual := max(min(median(t.fromPeers), maxEarned*t.least/patienceFactor), median(t.fromServers))
	for _, start := range t.atServers {
		usual = max(usual, time.Since(start))
	}
	return min(max(patienceFactor*usual, t.least), maxPatience)
}

func median(times []time.Duration) time.Duration {
	if len(times) == 0 {
		return 0
	}
	return slices.Sorted(slices.Values(times))[len(times)/2]
}
