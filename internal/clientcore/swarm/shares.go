package swarm

import (
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"globalfs/datastore/block"
	"globalfs/internal/wire/peerwire"
	"globalfs/partition"
)

// MaxShares is how many blocks a mount offers: those that it has used last.
const MaxShares = 1 << 15

// share is a block that other mounts may ask for.
type share struct {
	name block.Name
	// home is another region whose index has been told of it too, or 0.
	home    partition.ID
	attempt int64         // of the fetch that is under way, or 0
	fetched chan struct{} // closed when that ends
}

// shares is what a mount offers. A block that it has read without cooperation is not among them.
type shares struct {
	mu    sync.Mutex
	byTag *simplelru.LRU[peerwire.Tag, share]
	news  map[peerwire.Tag]bool // what the index has yet to hear of
}

func newShares() *shares {
	s := &shares{news: map[peerwire.Tag]bool{}}
	s.byTag, _ = simplelru.NewLRU(MaxShares, func(tag peerwire.Tag, _ share) { delete(s.news, tag) }) // it fails only for a size of 0
	return s
}

func (s *shares) get(tag peerwire.Tag) (share, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.byTag.Peek(tag)
}

// Offer lets other mounts have a block that is in the cache.
func (s *Swarm) Offer(name block.Name) {
	if s.options.Cache == nil {
		return
	}
	tag := tagOf(name)
	s.shares.mu.Lock()
	defer s.shares.mu.Unlock()
	if _, known := s.shares.byTag.Get(tag); !known {
		s.shares.byTag.Add(tag, share{name: name})
		s.shares.news[tag] = true
	}
}

// begin comes before a fetch is announced, so that whoever hears of it can wait for it.
func (s *shares) begin(f *Fetch) (end func(home partition.ID)) {
	fetched := make(chan struct{})
	s.mu.Lock()
	defer s.mu.Unlock()
	s.byTag.Add(f.tag, share{name: f.Name, attempt: f.attempt, fetched: fetched})
	return func(home partition.ID) {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.byTag.Add(f.tag, share{name: f.Name, home: home})
		s.news[f.tag] = true
		close(fetched)
	}
}

// due returns the shares to be announced: the new ones, or all. Those that are being fetched have been.
func (s *shares) due(all bool) map[peerwire.Tag]share {
	s.mu.Lock()
	defer s.mu.Unlock()
	if all {
		for _, tag := range s.byTag.Keys() {
			s.news[tag] = true
		}
	}
	due := make(map[peerwire.Tag]share, len(s.news))
	for tag := range s.news {
		if found, _ := s.byTag.Peek(tag); found.attempt == 0 {
			due[tag] = found
		}
	}
	s.news = map[peerwire.Tag]bool{}
	return due
}

// forget drops a share whose block has left the cache, unless it is on its way back.
func (s *shares) forget(tag peerwire.Tag) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if found, _ := s.byTag.Peek(tag); found.attempt == 0 && !s.news[tag] {
		s.byTag.Remove(tag)
	}
}
