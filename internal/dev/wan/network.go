// Package wan emulates the network between regions with TCP proxies on loopback: delay, a capped link
// for each region, and silent cuts. It never loses or reorders the bytes of a connection, and holds a
// bounded amount of each. It knows nothing of what it carries, and no server or client knows of it.
package wan

import (
	"context"
	"net"
	"sync"
	"sync/atomic"
	"time"
)

// Options hold for all regions.
type Options struct {
	RoundTrip func(a, b string) time.Duration // nil for no delay
	Bandwidth Bandwidth                       // of each region's link, in and out each; 0 for no cap
}

// Network joins a fixed set of regions.
type Network struct {
	options Options
	links   map[string]*link
	life    context.Context
	end     context.CancelFunc
	workers sync.WaitGroup
}

// link is a region's one connection to all the others.
type link struct {
	in, out        shaper
	received, sent atomic.Uint64

	mu     sync.Mutex
	healed chan struct{} // closed when the cut ends; nil while the link is up
}

// Traffic counts the bytes that have crossed a region's link.
type Traffic struct {
	Sent     uint64 `json:"sent"`
	Received uint64 `json:"received"`
}

// New returns a network that carries nothing yet.
func New(regions []string, o Options) *Network {
	n := &Network{options: o, links: map[string]*link{}}
	n.life, n.end = context.WithCancel(context.Background())
	for _, region := range regions {
		n.links[region] = &link{}
	}
	return n
}

// Carry takes over a listener that region from dials, and carries its connections to an address in region to.
func (n *Network) Carry(listener net.Listener, from, to, address string) {
	forward := route{from: n.links[from], to: n.links[to], bandwidth: n.options.Bandwidth}
	if n.options.RoundTrip != nil {
		forward.delay = n.options.RoundTrip(from, to) / 2
	}
	n.workers.Go(func() { forward.serve(n.life, listener, address) })
}

// Cut silences a region's link: nothing crosses it, not even the news that a connection has closed.
func (n *Network) Cut(region string) {
	l := n.links[region]
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.healed == nil {
		l.healed = make(chan struct{})
	}
}

// Heal ends a cut. Connections that outlasted it go on where they stopped.
func (n *Network) Heal(region string) {
	l := n.links[region]
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.healed != nil {
		close(l.healed)
		l.healed = nil
	}
}

// Traffic returns the counts of each region.
func (n *Network) Traffic() map[string]Traffic {
	counts := map[string]Traffic{}
	for region, l := range n.links {
		counts[region] = Traffic{Sent: l.sent.Load(), Received: l.received.Load()}
	}
	return counts
}

// Close ends all listeners and connections, and waits for them.
func (n *Network) Close() {
	n.end()
	n.workers.Wait()
}

func (l *link) cut() <-chan struct{} {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.healed
}
