package rpc

import (
	"context"
	"crypto/tls"
	"slices"
	"sync"
)

// Hints give further addresses at which the server that some settings accept may be, the likeliest first.
// They need not be right, as the handshake decides who answers.
type Hints func(settings *tls.Config) []string

// Like the resolver of host names, the hints belong to the process: every connection to a server follows it.
var hinters sync.Map // of *Hints

// AddHints makes every later dial also try the addresses that a source gives, until it is removed.
func AddHints(source Hints) (remove func()) {
	hinters.Store(&source, nil)
	return func() { hinters.Delete(&source) }
}

func (p *Peer) addresses() (addresses []string) {
	add := func(address string) {
		if !slices.Contains(addresses, address) {
			addresses = append(addresses, address)
		}
	}
	for source := range hinters.Range {
		for _, address := range (*source.(*Hints))(p.settings) {
			add(address)
		}
	}
	add(p.address)
	return addresses
}

// dialAny tries all addresses at once, so that a silent one delays no other. If all fail, it reports the likeliest.
func (p *Peer) dialAny() (*link, error) {
	addresses := p.addresses()
	ctx, cancel := context.WithCancel(p.life)
	defer cancel()
	var dials sync.WaitGroup
	links, failures := make([]*link, len(addresses)), make([]error, len(addresses))
	for i, address := range addresses {
		dials.Go(func() {
			if links[i], failures[i] = p.dial(ctx, address); failures[i] == nil {
				cancel()
			}
		})
	}
	dials.Wait()
	first := slices.Index(failures, nil)
	if first < 0 {
		return nil, failures[0]
	}
	for i := first + 1; i < len(links); i++ {
		if failures[i] == nil {
			links[i].end(errClosed)
			links[i].readLoop(func(header, int) error { return errClosed })
		}
	}
	return links[first], nil
}
