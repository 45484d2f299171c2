package rpc

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync"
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

// Server answers calls. Register every method before Serve.
type Server struct {
	budgets  budgets
	settings *tls.Config
	log      *slog.Logger
	handlers map[MethodID]handler
}

// NewServer returns a server with no methods.
func NewServer(settings *tls.Config, log *slog.Logger) *Server {
	return &Server{settings: settings, log: log, handlers: map[MethodID]handler{}}
}

func (s *Server) register(id MethodID, h handler) {
	if _, taken := s.handlers[id]; taken {
		panic(fmt.Sprintf("rpc: method %d is registered twice", id))
	}
	s.handlers[id] = h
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
		handlers: s.handlers,
		link:     l,
		caller:   pki.IdentityOf(secured.ConnectionState().PeerCertificates[0]),
		cancels:  map[uint64]context.CancelFunc{},
		idle:     make(chan func()),
	}
	c.budgets, c.log = &s.budgets, s.log
	c.ctx = context.WithValue(l.life, callerKey{}, c.caller)
	l.readLoop(c.receive, func(h header) bool { return s.handlers[h.method].transient })
}
