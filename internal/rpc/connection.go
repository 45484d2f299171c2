package rpc

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"

	"globalfs/internal/base/bufpool"
	"globalfs/internal/cluster/pki"
)

// Handler goroutines are reused, as growing a new one's stack costs as much as a small call.
const maxIdleWorkers = 4

// connection is the serving side of a link.
type connection struct {
	server *Server
	link   *link
	caller pki.Identity
	ctx    context.Context

	lastTurn    chan struct{} // closed when the latest ordered call lets the next one start
	idle        chan func()
	idleWorkers atomic.Int32

	mu      sync.Mutex
	cancels map[uint64]context.CancelFunc
	bytes   int

	*share
}

type (
	callerKey  struct{}
	proceedKey struct{}
)

// Caller returns who made the call that ctx belongs to.
func Caller(ctx context.Context) pki.Identity {
	who, _ := ctx.Value(callerKey{}).(pki.Identity)
	return who
}

// Proceed lets the next ordered call of the connection start before this one returns.
func Proceed(ctx context.Context) {
	if proceed, ok := ctx.Value(proceedKey{}).(func()); ok {
		proceed()
	}
}

// receive reads a body only once it has been admitted, so that what is refused takes no memory.
func (c *connection) receive(h header, size int) error {
	if err := c.link.verify(); err != nil {
		return err
	}
	switch h.kind {
	case kindCall:
		return c.receiveCall(h, size)
	case kindNotice:
		return c.receiveNotice(h, size)
	case kindCancel:
		c.mu.Lock()
		if cancel := c.cancels[h.call]; cancel != nil {
			cancel()
		}
		c.mu.Unlock()
		return skipBody(c.link.tls, size)
	}
	return fmt.Errorf("a caller sent a frame of kind %d", h.kind)
}

func (c *connection) receiveNotice(h header, size int) error {
	target, err := c.handlerFor(h)
	if CodeOf(err) == CodeUnavailable {
		return skipBody(c.link.tls, size)
	} else if err != nil {
		return err
	}
	body, err := readBody(c.link.tls, size, false)
	if err == nil {
		_, err = target.run(c.ctx, body)
	}
	return err
}

func (c *connection) handlerFor(h header) (handler, error) {
	growing := c.server.growing.Load() // first, as it ends after the last method is registered
	target, ok := c.server.handler(h.method)
	if !ok && growing {
		return handler{}, Errorf(CodeUnavailable, "this node is still joining the cluster")
	}
	if !ok || target.notice != (h.kind == kindNotice) {
		return handler{}, Errorf(CodeInvalid, "this node does not serve method %d", h.method)
	}
	if !c.caller.Role.Covers(target.role) {
		return handler{}, Errorf(CodeDenied, "method %d needs a certificate with the role %q", h.method, target.role)
	}
	return target, nil
}

func (c *connection) receiveCall(h header, size int) error {
	target, refusal := c.handlerFor(h)
	var ctx context.Context
	var finish func()
	if refusal == nil {
		ctx, finish, refusal = c.admit(h.call, size)
	}
	if refusal == nil && !c.requests.await(c.ctx, size) {
		finish()
		refusal = c.server.refuse()
	}
	if refusal != nil {
		if err := skipBody(c.link.tls, size); err != nil {
			return err
		}
		return c.link.send(c.ctx, failureFrame(h.call, refusal))
	}
	body, err := readBody(c.link.tls, size, target.transient)
	if err != nil {
		c.requests.giveBack(size)
		finish()
		return err
	}
	c.startCall(ctx, target, h.call, body, finish)
	return nil
}

func (c *connection) startCall(ctx context.Context, target handler, number uint64, body []byte, finish func()) {
	awaitTurn, proceed := func() {}, func() {}
	if target.ordered {
		previous, turn := c.lastTurn, make(chan struct{})
		c.lastTurn, proceed = turn, sync.OnceFunc(func() { close(turn) })
		ctx = context.WithValue(ctx, proceedKey{}, proceed)
		if previous != nil {
			awaitTurn = func() { <-previous }
		}
	}
	var sent *func()
	if target.upload {
		sent = new(func())
		ctx = context.WithValue(ctx, sentKey{}, sent)
	}
	c.spawn(func() {
		defer finish()
		awaitTurn()
		frame := answer(ctx, target, number, body)
		proceed()
		if target.transient {
			bufpool.Put(body)
		}
		c.requests.giveBack(len(body))
		if c.reply(number, frame); sent != nil && *sent != nil {
			c.link.awaitWritten()
			(*sent)()
		}
	})
}

func answer(ctx context.Context, target handler, number uint64, body []byte) []byte {
	reply, err := target.run(ctx, body)
	if err != nil {
		return failureFrame(number, err)
	}
	frame, err := encode(reply)
	if err != nil {
		return failureFrame(number, err)
	}
	return header{kind: kindReply, call: number}.seal(frame)
}

func (c *connection) admit(number uint64, size int) (ctx context.Context, finish func(), err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.cancels[number] != nil {
		return nil, nil, Errorf(CodeInvalid, "call %d is in flight already", number)
	}
	if len(c.cancels) >= maxCallsInFlight || c.bytes+size > maxBytesInFlight {
		return nil, nil, Errorf(CodeUnavailable, "too much in flight on this connection")
	}
	if !c.calls.take(1) {
		return nil, nil, Errorf(CodeUnavailable, "too many calls are in flight under this certificate")
	}
	ctx, cancel := context.WithCancel(c.ctx)
	c.cancels[number] = cancel
	c.bytes += size
	return ctx, func() {
		cancel()
		c.calls.giveBack(1)
		c.mu.Lock()
		defer c.mu.Unlock()
		delete(c.cancels, number)
		c.bytes -= size
	}, nil
}

func (c *connection) spawn(job func()) {
	select {
	case c.idle <- job:
	default:
		c.link.workers.Go(func() {
			for ; job != nil; job = c.nextJob() {
				job()
			}
		})
	}
}

func (c *connection) nextJob() func() {
	defer c.idleWorkers.Add(-1)
	if c.idleWorkers.Add(1) > maxIdleWorkers {
		return nil
	}
	select {
	case job := <-c.idle:
		return job
	case <-c.ctx.Done():
		return nil
	}
}
