package rpc

import (
	"context"
	"crypto/tls"
	"fmt"
	"sync"
	"time"
)

const (
	dialTimeout = 3 * time.Second
	// After a failed dial, calls fail at once for this long.
	redialDelay = 100 * time.Millisecond
	// Notices that wait for a dial; more are dropped.
	maxEarlyNotices = 16
)

// Peer is the calling side of a connection to one server. It dials when first used, and again after a loss.
// Frames leave in the order they were sent, so traffic that must not wait behind bulk data needs a Peer of its own.
type Peer struct {
	address  string
	proxy    string // empty for none
	settings *tls.Config
	life     context.Context
	end      context.CancelFunc
	workers  sync.WaitGroup

	mu       sync.Mutex
	link     *link
	dialing  chan struct{} // closed when the dial ends; nil if none is under way
	early    [][]byte
	failure  error
	failedAt time.Time
	lastCall uint64
	calls    map[uint64]chan outcome
}

type outcome struct {
	body []byte
	err  error
}

// NewPeer returns a peer that has not dialled yet.
func NewPeer(address string, settings *tls.Config) *Peer {
	p := &Peer{address: address, settings: settings, calls: map[uint64]chan outcome{}}
	p.life, p.end = context.WithCancel(context.Background())
	return p
}

// Close fails the calls in flight and waits for the peer's goroutines.
func (p *Peer) Close() {
	p.mu.Lock()
	p.end()
	if p.link != nil {
		p.link.end(errClosed)
	}
	p.mu.Unlock()
	p.workers.Wait()
}

// startDial needs p.mu. It leaves p.dialing nil if it is too early to dial again.
func (p *Peer) startDial() {
	if p.life.Err() != nil {
		p.failure = errClosed
	} else if p.dialing == nil && time.Since(p.failedAt) >= redialDelay {
		p.dialing = make(chan struct{})
		p.workers.Go(p.run)
	}
}

// run is the life of one connection.
func (p *Peer) run() {
	l, err := p.dialAny()
	p.mu.Lock()
	if err != nil {
		p.failure, p.failedAt = err, time.Now()
	} else {
		p.link = l
		for _, frame := range p.early {
			l.offer(frame)
		}
		if p.life.Err() != nil {
			l.end(errClosed)
		}
	}
	close(p.dialing)
	p.dialing, p.early = nil, nil
	p.mu.Unlock()
	if err != nil {
		return
	}

	l.readLoop(func(h header, size int) error { return p.receive(l, h, size) })

	p.mu.Lock()
	defer p.mu.Unlock()
	p.link, p.failure = nil, context.Cause(l.life)
	for number, done := range p.calls {
		done <- outcome{err: fmt.Errorf("%s: %w: %w", p.address, ErrConnectionLost, p.failure)}
		delete(p.calls, number)
	}
}

func (p *Peer) dial(life context.Context, address string) (*link, error) {
	ctx, cancel := context.WithTimeout(life, dialTimeout)
	defer cancel()
	conn, err := p.connect(ctx, address)
	if err != nil {
		return nil, err
	}
	s := newSocket(conn)
	return establish(life, s, tls.Client(s, p.settings), p.settings)
}

func (p *Peer) receive(l *link, h header, size int) error {
	body, err := readBody(l.tls, size, false)
	if err != nil {
		return err
	}
	result := outcome{body: body}
	switch h.kind {
	case kindReply:
	case kindFailure:
		if result.err = parseFailure(body); h.call == 0 {
			return result.err
		}
	default:
		return fmt.Errorf("a server sent a frame of kind %d", h.kind)
	}
	if done := p.takeCall(h.call); done != nil {
		done <- result
	}
	return nil
}

func (p *Peer) takeCall(number uint64) chan outcome {
	p.mu.Lock()
	defer p.mu.Unlock()
	done := p.calls[number]
	delete(p.calls, number)
	return done
}

// call is a request that has been queued for sending.
type call struct {
	peer   *Peer
	link   *link
	number uint64
	done   chan outcome
}

func (p *Peer) start(ctx context.Context, method MethodID, frame []byte) (call, error) {
	c, err := p.newCall(ctx)
	if err != nil {
		return call{}, err
	}
	if err := c.link.send(ctx, header{kindCall, method, c.number}.seal(frame)); err != nil {
		p.takeCall(c.number)
		return call{}, err
	}
	return c, nil
}

func (p *Peer) newCall(ctx context.Context) (call, error) {
	p.mu.Lock()
	if p.link == nil {
		p.startDial()
		if dialing := p.dialing; dialing != nil {
			p.mu.Unlock()
			select {
			case <-dialing:
			case <-ctx.Done():
				return call{}, fmt.Errorf("%s is %w: %w", p.address, ErrUnreachable, ctx.Err())
			}
			p.mu.Lock()
		}
	}
	defer p.mu.Unlock()
	if p.link == nil {
		return call{}, fmt.Errorf("%s is %w: %w", p.address, ErrUnreachable, p.failure)
	}
	p.lastCall++
	c := call{peer: p, link: p.link, number: p.lastCall, done: make(chan outcome, 1)}
	p.calls[c.number] = c.done
	return c, nil
}

func (c call) wait(ctx context.Context) ([]byte, error) {
	select {
	case result := <-c.done:
		return result.body, result.err
	case <-ctx.Done():
		c.peer.takeCall(c.number)
		c.link.offer(header{kind: kindCancel, call: c.number}.withBytes(nil))
		return nil, ctx.Err()
	}
}

func (p *Peer) notify(frame []byte) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.link != nil {
		return p.link.offer(frame) == nil
	}
	if p.startDial(); p.dialing == nil || len(p.early) >= maxEarlyNotices {
		return false
	}
	p.early = append(p.early, frame)
	return true
}
