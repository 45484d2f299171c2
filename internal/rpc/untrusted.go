package rpc

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"time"
)

// This file has what calls between mounts need, where neither side trusts the other.

const (
	bindingLabel = "EXPORTER-GlobalFS-binding"
	bindingSize  = 32
	// A caller that takes longer to read an upload loses its connection.
	uploadTimeout = time.Minute
)

var (
	mountLimits = limits{256, 1 << 13, 16 << 20}
	errUnread   = errors.New("the other side does not read")
)

type (
	linkKey struct{}
	sentKey struct{}
)

// NewMountServer is NewServer with limits that suit a machine which has other work.
func NewMountServer(settings *tls.Config, log *slog.Logger) *Server {
	s := NewServer(settings, log)
	all := newShare(mountLimits, nil)
	s.shares = &shares{all: all, clients: all, each: mountLimits, byName: map[string]*share{}}
	return s
}

// Binding returns, to a handler, a secret that only the two ends of the call's connection have.
func Binding(ctx context.Context) ([]byte, error) { return ctx.Value(linkKey{}).(*link).binding() }

// Binding dials if it must, and returns what the function Binding gives the other side, while this connection lasts.
func (p *Peer) Binding(ctx context.Context) ([]byte, error) {
	c, err := p.newCall(ctx)
	if err != nil {
		return nil, err
	}
	p.takeCall(c.number)
	return c.link.binding()
}

// Received counts the bytes that have come over the present connection. It tells a slow link from a silent one.
func (p *Peer) Received() uint64 {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.link == nil {
		return 0
	}
	return p.link.socket.received.Load()
}

// WhenSent is for the handler of an Upload. It calls done once the reply has left the process, or never will.
func WhenSent(ctx context.Context, done func()) { *ctx.Value(sentKey{}).(*func()) = done }

// awaitWritten returns when all that is queued has been written, or the link has ended.
func (l *link) awaitWritten() {
	written := make(chan struct{})
	l.mu.Lock()
	l.flushes = append(l.flushes, written)
	l.mu.Unlock()
	select {
	case l.wake <- struct{}{}:
	default:
	}
	select {
	case <-written:
	case <-l.life.Done():
	case <-time.After(uploadTimeout):
		l.end(errUnread)
	}
}
