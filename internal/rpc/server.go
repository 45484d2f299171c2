package rpc

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"globalfs/internal/pki"
	"globalfs/internal/wire"
)

const (
	maxConnections = 8192
	// Limits of one connection. A call past them is refused, and may be sent again later.
	maxCallsInFlight = 1024
	maxBytesInFlight = 8 * MaxBody

	acceptRetryDelay = 100 * time.Millisecond
)

type handler struct {
	role      pki.Role
	ordered   bool
	notice    bool
	transient bool
	run       func(ctx context.Context, body []byte) (wire.Message, error)
}

// Server answers calls. Methods may be registered while it serves, by one goroutine at a time.
type Server struct {
	budgets  budgets
	settings *tls.Config
	log      *slog.Logger
	handlers atomic.Pointer[map[MethodID]handler]
	growing  atomic.Bool
}

// NewServer returns a server with no methods.
func NewServer(settings *tls.Config, log *slog.Logger) *Server {
	s := &Server{settings: settings, log: log}
	s.handlers.Store(&map[MethodID]handler{})
	return s
}

// ExpectMore makes a call of an unknown method one that may be tried again, until Complete.
func (s *Server) ExpectMore() { s.growing.Store(true) }

// Complete says that all methods are registered.
func (s *Server) Complete() { s.growing.Store(false) }

func (s *Server) handler(id MethodID) (handler, bool) {
	h, ok := (*s.handlers.Load())[id]
	return h, ok
}

func (s *Server) register(id MethodID, h handler) {
	if _, taken := s.handler(id); taken {
		panic(fmt.Sprintf("rpc: method %d is registered twice", id))
	}
	handlers := maps.Clone(*s.handlers.Load())
	handlers[id] = h
	s.handlers.Store(&handlers)
}

// Serve accepts connections until ctx ends. It then closes the listener and waits for every handler.
func (s *Server) Serve(ctx context.Context, listener net.Listener) {
	var connections sync.WaitGroup
	defer connections.Wait()
	defer context.AfterFunc(ctx, func() { _ = listener.Close() })()
	slots := semaphore.NewWeighted(maxConnections)
	for {
		conn, err := listener.Accept()
		switch {
		case errors.Is(err, net.ErrClosed):
			return
		case err != nil:
			s.log.Warn("cannot accept a connection", "error", err)
			time.Sleep(acceptRetryDelay)
		case !slots.TryAcquire(1):
			_ = conn.Close()
		default:
			connections.Go(func() {
				defer slots.Release(1)
				s.serveConnection(ctx, conn)
			})
		}
	}
}

func (s *Server) serveConnection(ctx context.Context, conn net.Conn) {
	if tcp, ok := conn.(*net.TCPConn); ok {
		_ = tcp.SetKeepAlive(false) // pings do its job
	}
	sock := newSocket(conn)
	secured := tls.Server(sock, s.settings)
	l, err := establish(ctx, sock, secured)
	if err != nil {
		s.log.Info("refused a connection", "from", conn.RemoteAddr(), "error", err)
		return
	}
	defer context.AfterFunc(ctx, func() { l.end(errClosed) })()
	c := &connection{
		server:  s,
		link:    l,
		caller:  pki.IdentityOf(secured.ConnectionState().PeerCertificates[0]),
		cancels: map[uint64]context.CancelFunc{},
		idle:    make(chan func()),
	}
	c.budgets, c.log = &s.budgets, s.log
	c.ctx = context.WithValue(l.life, callerKey{}, c.caller)
	l.readLoop(c.receive, func(h header) bool {
		target, _ := s.handler(h.method)
		return target.transient
	})
}
