package wan

import (
	"cmp"
	"context"
	"errors"
	"net"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"
)

const (
	maxConnections   = 1024 // of one listener
	acceptRetryDelay = 100 * time.Millisecond
)

// route is one direction between two regions.
type route struct {
	from, to  *link
	delay     time.Duration
	bandwidth Bandwidth
}

func (r route) reversed() route {
	r.from, r.to = r.to, r.from
	return r
}

// cut returns a channel that closes when a cut on the route ends, or nil if there is none.
func (r route) cut() <-chan struct{} { return cmp.Or(r.from.cut(), r.to.cut()) }

// open waits until neither link is cut, and reports false if ctx ends first.
func (r route) open(ctx context.Context) bool {
	for ctx.Err() == nil {
		healed := r.cut()
		if healed == nil {
			return true
		}
		select {
		case <-healed:
		case <-ctx.Done():
		}
	}
	return false
}

func (r route) serve(ctx context.Context, listener net.Listener, address string) {
	var connections sync.WaitGroup
	defer connections.Wait()
	defer context.AfterFunc(ctx, func() { _ = listener.Close() })()
	slots := semaphore.NewWeighted(maxConnections)
	for {
		caller, err := listener.Accept()
		switch {
		case errors.Is(err, net.ErrClosed):
			return
		case err != nil:
			sleepUntil(ctx, time.Now().Add(acceptRetryDelay))
		case !slots.TryAcquire(1):
			_ = caller.Close()
		default:
			connections.Go(func() {
				defer slots.Release(1)
				r.connect(ctx, caller, address)
			})
		}
	}
}

// connect is the life of one connection. It ends when the close of either end has reached the other:
// half-closed connections are not emulated.
func (r route) connect(ctx context.Context, caller net.Conn, address string) {
	var workers sync.WaitGroup
	defer workers.Wait()
	ctx, hangUp := context.WithCancel(ctx)
	defer hangUp()
	closeAtEnd := func(conn net.Conn) {
		workers.Go(func() {
			<-ctx.Done()
			_ = conn.Close()
		})
	}
	closeAtEnd(caller)

	// A caller that gives up during a cut is forgotten, or its attempts would pile up until the heal.
	callerSpeaks, callerLeft := context.WithCancel(ctx)
	defer callerLeft()
	there := newPipe(r)
	workers.Go(func() {
		defer callerLeft()
		there.fill(ctx, caller)
	})
	// TCP's own handshake costs a round trip before the first byte sets out.
	sleepUntil(ctx, time.Now().Add(3*r.delay))
	if r.cut() != nil && !r.open(callerSpeaks) {
		return
	}
	server, err := new(net.Dialer).DialContext(ctx, "tcp", address)
	if err != nil {
		return
	}
	closeAtEnd(server)

	back := newPipe(r.reversed())
	workers.Go(func() { back.fill(ctx, server) })
	workers.Go(func() {
		defer hangUp()
		back.drain(ctx, caller)
	})
	there.drain(ctx, server)
}

func sleepUntil(ctx context.Context, moment time.Time) {
	wait := time.Until(moment)
	if wait <= 0 {
		return
	}
	timer := time.NewTimer(wait)
	defer timer.Stop()
	select {
	case <-timer.C:
	case <-ctx.Done():
	}
}
