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
	// While the servers are quick, it gets at most this many times the least, unless so many peers are slow that
	// the fault is likely to be on this side.
	maxEarned = 2
	manyPeers = 3
	keptTimes = 15
)

// timings know how long a partition's blocks take. A fixed timeout would be too long for a LAN, or on a thin link
// send every reader to the servers, which only thins it more.
type timings struct {
	least time.Duration

	mu                     sync.Mutex
	fromPeers, fromServers []time.Duration // the latest
	givers                 []peerID        // of fromPeers
	atServers              map[*Fetch]time.Time
}

func newTimings(least time.Duration) *timings {
	return &timings{least: least, atServers: map[*Fetch]time.Time{}}
}

func appendLatest[T any](list []T, latest T) []T {
	return append(list[max(0, len(list)+1-keptTimes):], latest)
}

func (t *timings) notePeer(giver peerID, took time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.fromPeers, t.givers = appendLatest(t.fromPeers, took), appendLatest(t.givers, giver)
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
	usual := median(t.fromPeers)
	// A slow peer can earn only so much more time, or each late block would excuse a later one.
	if earned := maxEarned * t.least / patienceFactor; usual > earned && t.slowerThan(earned) < manyPeers {
		usual = earned
	}
	usual = max(usual, median(t.fromServers))
	for _, start := range t.atServers {
		usual = max(usual, time.Since(start))
	}
	return min(max(patienceFactor*usual, t.least), maxPatience)
}

// slowerThan counts the peers that have lately taken longer than that.
func (t *timings) slowerThan(limit time.Duration) int {
	slow := map[peerID]bool{}
	for i, took := range t.fromPeers {
		if took > limit {
			slow[t.givers[i]] = true
		}
	}
	return len(slow)
}

func median(times []time.Duration) time.Duration {
	if len(times) == 0 {
		return 0
	}
	return slices.Sorted(slices.Values(times))[len(times)/2]
}
