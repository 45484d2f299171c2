package swarm

import (
	"math/rand/v2"
	"slices"
	"time"

	"globalfs/internal/base/pace"
	"globalfs/internal/wire/peerwire"
	"globalfs/partition"
)

const (
	// A window grows while blocks take less than this, and shrinks while they take over twice as long. On a thin
	// link, more at once would only make each late, and others wait for it.
	quickFetch = 3 * time.Second
	// A fetch that set out for the home may find a peer instead. This many may crowd the peers' window.
	peerSlack      = 4
	surveyInterval = time.Second
)

// window is how many fetches may use some way at once.
type window struct{ used, limit, least, most int }

func (w *window) adapt(took time.Duration) {
	if took < quickFetch {
		w.limit = min(w.limit+1, w.most)
	} else if took > 2*quickFetch {
		w.limit = max(w.limit-1, w.least)
	}
}

// lane has the fetches of one partition, so that none waits for another partition's.
// The swarm's mutex guards all but the timings.
type lane struct {
	partition partition.ID
	far       bool // it is another region's
	timings   *timings
	// The home's link and the links between the others are kept busy side by side: exported blocks,
	// which a mount outside the home is known to have, don't queue behind those that may need the home.
	queued, exported    []*Fetch
	fromHome, fromPeers window
	surveying           bool
}

// laneOf needs the swarm's mutex.
func (s *Swarm) laneOf(id partition.ID) *lane {
	if l := s.lanes[id]; l != nil {
		return l
	}
	l := &lane{
		partition: id, far: id != partition.Global && id != s.options.Region,
		fromHome: window{limit: 8, least: 1, most: 64}, fromPeers: window{limit: 4, least: 2, most: 16},
	}
	if l.timings = newTimings(s.nearPatience); l.far {
		l.timings.least, l.fromHome.limit = s.farPatience, 1
		for _, region := range s.options.Cluster.Now().Regions {
			if region.ID != s.options.Region && region.ID != id {
				s.workers.Go(func() { s.directory.measure(s.life, region.ID) })
			}
		}
	}
	s.lanes[id] = l
	return l
}

func (s *Swarm) enqueue(fetches []*Fetch) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.life.Err() != nil {
		return false
	}
	for _, f := range fetches {
		f.lane = s.laneOf(f.Partition)
		if f.started { // hurried already
			s.launch(f, &f.lane.fromHome)
		} else {
			f.lane.queued = append(f.lane.queued, f)
		}
	}
	for _, l := range s.lanes {
		if s.fill(l); l.far && len(l.queued) > 0 && !l.surveying {
			l.surveying = true
			s.workers.Go(func() { s.survey(l) })
		}
	}
	return true
}

// Hurry runs a fetch at once, or as soon as it is started, because somebody waits for it.
func (s *Swarm) Hurry(f *Fetch) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case f.started:
	case f.lane == nil:
		f.started = true
	default:
		isIt := func(other *Fetch) bool { return other == f }
		f.lane.queued, f.lane.exported = slices.DeleteFunc(f.lane.queued, isIt), slices.DeleteFunc(f.lane.exported, isIt)
		s.launch(f, &f.lane.fromHome)
	}
}

// fill launches what the windows have room for.
func (s *Swarm) fill(l *lane) {
	for len(l.exported) > 0 && l.fromPeers.used < l.fromPeers.limit {
		s.launch(takeAny(&l.exported), &l.fromPeers)
	}
	for len(l.queued) > 0 && l.fromHome.used < l.fromHome.limit && l.fromPeers.used < l.fromPeers.limit+peerSlack {
		s.launch(takeAny(&l.queued), &l.fromHome)
	}
}

func takeAny(list *[]*Fetch) *Fetch {
	all, i := *list, rand.IntN(len(*list))
	f, last := all[i], len(all)-1
	all[i], all[last] = all[last], nil
	*list = all[:last]
	return f
}

func (s *Swarm) launch(f *Fetch, w *window) {
	f.started, f.window = true, w
	w.used++
	s.workers.Go(func() { s.run(f) })
}

// move gives a fetch a place in the window of the way that it turns out to take, even if that is full.
func (s *Swarm) move(f *Fetch, to *window) {
	s.mu.Lock()
	defer s.mu.Unlock()
	f.window.used--
	f.window = to
	to.used++
	s.fill(f.lane)
}

func (s *Swarm) finish(f *Fetch, took time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	f.window.used--
	f.window.adapt(took)
	s.fill(f.lane)
}

// abandon empties the queues.
func (l *lane) abandon() []*Fetch {
	all := slices.Concat(l.queued, l.exported)
	l.queued, l.exported = nil, nil
	for _, f := range all {
		f.started = true
	}
	return all
}

// survey asks the home's index, while blocks are queued, which of them have left the home.
func (s *Swarm) survey(l *lane) {
	for tags := s.sortOut(l, nil); len(tags) > 0; tags = s.sortOut(l, nil) {
		if s.sortOut(l, s.directory.exported(s.life, l.partition, tags)) == nil {
			return
		}
		pace.Sleep(s.life, surveyInterval)
	}
}

// sortOut moves the exported blocks to their queue, and returns the tags of the others. If there are none, the survey is over.
func (s *Swarm) sortOut(l *lane, exported map[peerwire.Tag]bool) (left []peerwire.Tag) {
	s.mu.Lock()
	defer s.mu.Unlock()
	l.queued = slices.DeleteFunc(l.queued, func(f *Fetch) bool {
		if exported[f.tag] {
			l.exported = append(l.exported, f)
		}
		return exported[f.tag]
	})
	s.fill(l)
	for _, f := range l.queued[:min(len(l.queued), peerwire.MaxTags)] {
		left = append(left, f.tag)
	}
	l.surveying = len(left) > 0
	return left
}
