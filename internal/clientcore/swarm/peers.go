package swarm

import (
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"globalfs/internal/rpc"
	"globalfs/internal/wire/peerwire"
	"globalfs/partition"
)

const (
	knownPeers = 4096
	// Past this many connections, the one that has been idle longest is closed.
	keptConnections = 48
	maxIdle         = time.Minute
	// A peer that fails is avoided for this long, and twice as long each further time in a row. A liar gets the most at once.
	minAvoidance = 10 * time.Second
	maxAvoidance = 10 * time.Minute
	// A certificate is avoided as a whole once this many addresses have lied under it, as addresses are free.
	maxLiars = 3
)

// peerID has the certificate, so that nobody can bring a bad name on another's address.
type peerID struct{ certificate, address string }

func idOf(m *peerwire.Mount) peerID { return peerID{m.Certificate, m.Address} }

type connection struct {
	*rpc.Peer
	users  int
	usedAt time.Time
}

// record is what a peer, or all under one certificate, have done wrong.
type record struct {
	strikes int
	until   time.Time
}

// peerSet has the connections to other mounts, and knows which to avoid.
type peerSet struct {
	options Options
	avoided atomic.Uint64
	closing sync.WaitGroup

	mu          sync.Mutex
	connections map[peerID]*connection
	usersOf     map[int16]int // by region
	records     *simplelru.LRU[peerID, record]
}

func newPeerSet(o Options) *peerSet {
	records, _ := simplelru.NewLRU[peerID, record](knownPeers, nil) // it fails only for a size of 0
	return &peerSet{options: o, connections: map[peerID]*connection{}, usersOf: map[int16]int{}, records: records}
}

// load returns how many fetches are using a peer, or if it is in another region that region's link. It returns false if the peer is avoided.
func (p *peerSet) load(m *peerwire.Mount) (int, bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	own, _ := p.records.Peek(idOf(m))
	all, _ := p.records.Peek(peerID{certificate: m.Certificate})
	if now := time.Now(); now.Before(own.until) || all.strikes >= maxLiars && now.Before(all.until) {
		return 0, false
	}
	if partition.ID(m.Region) != p.options.Region {
		return p.usersOf[m.Region], true
	} else if c := p.connections[idOf(m)]; c != nil {
		return c.users, true
	}
	return 0, true
}

// use lends the connection to a mount.
func (p *peerSet) use(m *peerwire.Mount) (_ *rpc.Peer, giveBack func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	c := p.connections[idOf(m)]
	if c == nil {
		p.makeRoom()
		cluster := p.options.Cluster.Now()
		proxy := cluster.PeerProxy(cluster.PartitionName(p.options.Region), cluster.PartitionName(partition.ID(m.Region)))
		c = &connection{Peer: rpc.NewPeerVia(proxy, m.Address, p.options.Credentials.MountTLS(m.Certificate))}
		p.connections[idOf(m)] = c
	}
	c.users++
	p.usersOf[m.Region]++
	return c.Peer, func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		c.users, c.usedAt = c.users-1, time.Now()
		p.usersOf[m.Region]--
	}
}

// judge notes how a fetch from a peer went. Fetches that fail together count once.
func (p *peerSet) judge(m *peerwire.Mount, failure error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	now := time.Now()
	r, _ := p.records.Get(idOf(m))
	switch lied := errors.Is(failure, errLie); {
	case now.Before(r.until) && (!lied || r.until.Sub(now) > maxAvoidance/2):
		return
	case failure == nil:
		p.records.Remove(idOf(m))
		return
	case lied:
		r.until = now.Add(maxAvoidance)
		all, _ := p.records.Get(peerID{certificate: m.Certificate})
		if now.After(all.until) {
			all.strikes = 0
		}
		p.records.Add(peerID{certificate: m.Certificate}, record{all.strikes + 1, r.until})
	default:
		r.until = now.Add(min(minAvoidance<<min(r.strikes, 8), maxAvoidance))
	}
	r.strikes++
	p.records.Add(idOf(m), r)
	p.avoided.Add(1)
	// The error may have the peer's words.
	p.options.Log.Info("avoiding a peer", "address", m.Address, "certificate", m.Certificate, "for", r.until.Sub(now), "error", clip(failure.Error()))
}

func clip(text string) string { return text[:min(len(text), 200)] }

func (p *peerSet) makeRoom() {
	for len(p.connections) >= keptConnections {
		var oldest *connection
		var id peerID
		for other, c := range p.connections {
			if c.users == 0 && (oldest == nil || c.usedAt.Before(oldest.usedAt)) {
				oldest, id = c, other
			}
		}
		if oldest == nil {
			return
		}
		p.hangUp(id)
	}
}

func (p *peerSet) hangUp(id peerID) {
	p.closing.Go(p.connections[id].Close)
	delete(p.connections, id)
}

func (p *peerSet) hangUpIdle() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for id, c := range p.connections {
		if c.users == 0 && time.Since(c.usedAt) > maxIdle {
			p.hangUp(id)
		}
	}
}

func (p *peerSet) close() {
	p.mu.Lock()
	for id := range p.connections {
		p.hangUp(id)
	}
	p.mu.Unlock()
	p.closing.Wait()
}
