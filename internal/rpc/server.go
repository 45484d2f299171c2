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

	"globalfs/internal/cluster/pki"
	"globalfs/internal/wire"
)

const (
	acceptRetryDelay   = 100 * time.Millisecond
	refusalLogInterval = 250 * time.Millisecond
)

type handler struct {
	role      pki.Role
	ordered   bool
	notice    bool
	transient bool
	upload    bool
	run       func(ctx context.Context, body []byte) (wire.Message, error)
}

// Server answers calls. Methods may be registered while it serves, by one goroutine at a time.
type Server struct {
	shares     *shares
	handshakes handshakes
	refusals   atomic.Int64
	loggedAt   atomic.Int64
	settings   *tls.Config
	log        *slog.Logger
	handlers   atomic.Pointer[map[MethodID]handler]
	growing    atomic.Bool
}

// NewServer returns a server with no methods.
func NewServer(settings *tls.Config, log *slog.Logger) *Server {
	s := &Server{shares: newShares(), settings: settings, log: log}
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
	for {
		conn, err := listener.Accept()
		switch {
		case errors.Is(err, net.ErrClosed):
			return
		case err != nil:
			s.log.Warn("cannot accept a connection", "error", err)
			time.Sleep(acceptRetryDelay)
		default:
			shaken := s.handshakes.begin(conn)
			connections.Go(func() { s.serveConnection(ctx, conn, shaken) })
		}
	}
}

func (s *Server) serveConnection(ctx context.Context, conn net.Conn, shaken func()) {
	if tcp, ok := conn.(*net.TCPConn); ok {
		_ = tcp.SetKeepAlive(false) // pings do its job
	}
	sock := newSocket(conn)
	secured := tls.Server(sock, s.settings)
	l, err := establish(ctx, sock, secured, s.settings)
	if shaken(); err != nil {
		s.noteRefused(conn, err)
		return
	}
	defer context.AfterFunc(ctx, func() { l.end(errClosed) })()
	caller := pki.IdentityOf(secured.ConnectionState().PeerCertificates[0])
	share, err := s.shares.join(caller)
	if err != nil {
		s.noteRefused(conn, err)
		l.turnAway(err)
		return
	}
	defer s.shares.leave(caller, share)
	c := &connection{server: s, link: l, caller: caller, share: share, cancels: map[uint64]context.CancelFunc{}, idle: make(chan func())}
	c.ctx = context.WithValue(context.WithValue(l.life, linkKey{}, l), callerKey{}, caller)
	l.readLoop(c.receive)
}

// noteRefused logs a few times a second at most, as anybody can make it.
func (s *Server) noteRefused(conn net.Conn, err error) {
	if now, last := time.Now().UnixNano(), s.loggedAt.Load(); time.Duration(now-last).Abs() > refusalLogInterval && s.loggedAt.CompareAndSwap(last, now) {
		s.log.Info("refused a connection", "from", conn.RemoteAddr(), "error", err)
	}
}

// refuse logs ever more rarely.
func (s *Server) refuse() error {
	if count := s.refusals.Add(1); count&(count-1) == 0 {
		s.log.Warn("the node is overloaded, and refuses large calls", "refused", count)
	}
	return Errorf(CodeUnavailable, "the node is overloaded; try again later")
}
