package datastore_test

import (
	"context"
	"net"
	"sync"
	"sync/atomic"
	"testing"
)

// port hands its connections to the current listener, or hangs up, and counts the bytes that come in.
type port struct {
	net.Listener
	current  atomic.Pointer[listener]
	paused   sync.RWMutex
	received atomic.Int64
}

func newPort(t testing.TB) *port {
	socket, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	p := &port{Listener: socket}
	t.Cleanup(func() { _ = socket.Close() })
	_ = p.open().Close()
	go func() {
		for conn, err := socket.Accept(); err == nil; conn, err = socket.Accept() {
			l := p.current.Load()
			select {
			case l.conns <- portConn{conn, p}:
			case <-l.life.Done():
				_ = conn.Close()
			}
		}
	}()
	return p
}

func (p *port) open() *listener {
	l := &listener{Listener: p, conns: make(chan net.Conn)}
	l.life, l.end = context.WithCancel(context.Background())
	p.current.Store(l)
	return l
}

type listener struct {
	net.Listener
	conns chan net.Conn
	life  context.Context
	end   context.CancelFunc
}

func (l *listener) Close() error { l.end(); return nil }

func (l *listener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.conns:
		return conn, nil
	case <-l.life.Done():
		return nil, net.ErrClosed
	}
}

type portConn struct {
	net.Conn
	port *port
}

func (c portConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	c.port.paused.RLock()
	defer c.port.paused.RUnlock()
	c.port.received.Add(int64(n))
	return n, err
}
