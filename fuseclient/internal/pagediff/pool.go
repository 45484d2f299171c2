package pagediff

import "sync"

// Pool bounds the twins of all files together. It and its trackers are safe for concurrent use.
type Pool struct {
	pageSize int64
	maxTwins int

	mu       sync.Mutex
	twins    int
	trackers map[*Tracker]struct{} // those that keep twins
}

// NewPool returns a pool for pages of a size.
func NewPool(pageSize int, limitBytes int64) *Pool {
	return &Pool{pageSize: int64(pageSize), maxTwins: int(limitBytes / int64(pageSize)), trackers: map[*Tracker]struct{}{}}
}

// Fits reports whether a file of a size could have a twin of each page.
func (p *Pool) Fits(size int64) bool { return size <= int64(p.maxTwins)*p.pageSize }

// NewTracker returns a tracker, which must be closed.
func (p *Pool) NewTracker() *Tracker {
	t := &Tracker{pool: p, twins: map[int64][]byte{}}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.trackers[t] = struct{}{}
	return t
}

// makeRoom needs p.mu. The file with the most twins loses them for good, so one large file costs the small ones nothing.
func (p *Pool) makeRoom(asking *Tracker) {
	if p.twins < p.maxTwins {
		return
	}
	largest := asking
	for t := range p.trackers {
		if len(t.twins) > len(largest.twins) {
			largest = t
		}
	}
	p.release(largest)
}

func (p *Pool) release(t *Tracker) {
	p.twins -= len(t.twins)
	t.twins = nil
	delete(p.trackers, t)
}
