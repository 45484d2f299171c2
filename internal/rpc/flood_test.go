package rpc_test

import (
	"context"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"globalfs/internal/cluster/pki"
	"globalfs/internal/rpc"
)

const mebibyte = 1 << 20

func isOverload(err error) bool {
	return rpc.CodeOf(err) == rpc.CodeUnavailable && strings.Contains(err.Error(), "overloaded")
}

func TestFloodOfRequestsIsPushedBack(t *testing.T) {
	t.Parallel()
	const room, callers = 4, 12
	f, stalled := newFixture(t), rpc.Method[message, message]{ID: 2, Role: pki.RoleClient}
	var held atomic.Int32
	goOn := make(chan struct{})
	stalled.Handle(f.Server, func(ctx context.Context, _ *message) (*message, error) {
		held.Add(1)
		select {
		case <-goOn:
		case <-ctx.Done():
		}
		return &message{}, nil
	})
	f.Occupy(room*mebibyte + mebibyte/2)
	f.start()
	settings, large := f.settings(pki.RoleClient), &message{Data: make([]byte, mebibyte)}
	results := make(chan error, callers)
	// All dial before the flood, which could make a dial take too long.
	peers := make([]*rpc.Peer, callers+1)
	for i := range peers {
		peers[i] = f.peer(settings)
		must(echo.Call(t.Context(), peers[i], &message{}))
	}
	for _, peer := range peers[1:] {
		go func() { _, err := stalled.Call(t.Context(), peer, large); results <- err }()
	}
	for range callers - room {
		if err := <-results; !isOverload(err) {
			t.Fatalf("a call past the limit gave %v", err)
		}
	}
	must(echo.Call(t.Context(), peers[0], &message{}))
	close(goOn)
	for range room {
		must(0, <-results)
	}
	if held.Load() != room {
		t.Errorf("the server held %d large requests", held.Load())
	}
	must(echo.Call(t.Context(), peers[0], large))
}

// stuckListener's connections write nothing while stuck is locked, as when the other side does not read.
type stuckListener struct {
	net.Listener
	stuck sync.RWMutex
}

type stuckConn struct {
	net.Conn
	listener *stuckListener
}

func (l *stuckListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	return stuckConn{conn, l}, err
}

func (c stuckConn) Write(p []byte) (int, error) {
	c.listener.stuck.RLock()
	defer c.listener.stuck.RUnlock()
	return c.Conn.Write(p)
}

func TestRepliesThatNobodyReadsDoNotPileUp(t *testing.T) {
	t.Parallel()
	const calls = 24
	f, bulky := newFixture(t), rpc.Method[message, message]{ID: 2, Role: pki.RoleClient}
	large := &message{Data: make([]byte, mebibyte)}
	bulky.Handle(f.Server, func(context.Context, *message) (*message, error) { return large, nil })
	f.Occupy(2 * mebibyte)
	listener := &stuckListener{Listener: must(net.Listen("tcp", "127.0.0.1:0"))}
	f.serve(listener)
	peer := f.peer(f.settings(pki.RoleClient))
	must(echo.Call(t.Context(), peer, &message{}))

	listener.stuck.Lock()
	var pending []rpc.Pending[message]
	for range calls {
		pending = append(pending, must(bulky.Start(t.Context(), peer, &message{})))
	}
	for deadline := time.Now().Add(time.Minute); f.Refusals() < calls/2 && time.Now().Before(deadline); {
		time.Sleep(time.Millisecond)
	}
	listener.stuck.Unlock()
	refused := 0
	for _, p := range pending {
		if _, err := p.Wait(t.Context()); isOverload(err) {
			refused++
		} else if err != nil {
			t.Errorf("a call gave %v", err)
		}
	}
	if refused < calls/2 {
		t.Errorf("only %d of %d replies were dropped", refused, calls)
	}
	must(bulky.Call(t.Context(), peer, &message{}))
}
