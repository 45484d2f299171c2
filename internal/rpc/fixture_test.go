package rpc_test

import (
	"context"
	"crypto/tls"
	"log/slog"
	"net"
	"sync"
	"testing"

	"globalfs/internal/cluster/pki"
	"globalfs/internal/rpc"
	"globalfs/internal/wire/blockwire"
)

// Any generated struct would do; this one has a number and some bytes.
type message = blockwire.Block

var echo = rpc.Method[message, message]{ID: 1, Role: pki.RoleClient}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// fixture is a server that answers echo, and its CA.
type fixture struct {
	*rpc.Server
	t         *testing.T
	authority *pki.Authority
	server    *pki.Credentials
	address   string
}

func newFixture(t *testing.T) *fixture {
	f := &fixture{t: t, authority: must(pki.NewAuthority("test"))}
	f.server = must(f.authority.Issue(pki.Identity{Name: "server", Role: pki.RoleNode}))
	f.Server = rpc.NewServer(f.server.ServerTLS(), slog.New(slog.DiscardHandler))
	echo.Handle(f.Server, func(_ context.Context, m *message) (*message, error) { return m, nil })
	return f
}

// start serves until the test ends. The channel has the first few connections.
func (f *fixture) start() <-chan net.Conn {
	listener := tellingListener{must(net.Listen("tcp", "127.0.0.1:0")), make(chan net.Conn, 16)}
	f.serve(listener)
	return listener.accepted
}

func (f *fixture) serve(listener net.Listener) {
	f.address = listener.Addr().String()
	var serving sync.WaitGroup
	serving.Go(func() { f.Serve(f.t.Context(), listener) })
	f.t.Cleanup(serving.Wait)
}

type tellingListener struct {
	net.Listener
	accepted chan net.Conn
}

func (l tellingListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	select {
	case l.accepted <- conn:
	default:
	}
	return conn, err
}

func (f *fixture) settings(role pki.Role) *tls.Config {
	return must(f.authority.Issue(pki.Identity{Name: "caller", Role: role})).ClientTLS("server")
}

func (f *fixture) peer(settings *tls.Config) *rpc.Peer {
	peer := rpc.NewPeer(f.address, settings)
	f.t.Cleanup(peer.Close)
	return peer
}

func hangUntilCancelled(ctx context.Context, _ *message) (*message, error) {
	<-ctx.Done()
	return nil, ctx.Err()
}
