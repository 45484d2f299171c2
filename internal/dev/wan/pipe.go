package wan

import (
	"bytes"
	"context"
	"net"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"
)

const (
	readSize = 128 << 10
	// What one direction of a connection may have in flight, like TCP's window.
	windowBytes  = 16 << 20
	windowChunks = 2048
	// On a capped link the kernel would otherwise queue many seconds of data ahead of the proxy.
	cappedSocketBuffer = 128 << 10
)

var buffers = sync.Pool{New: func() any { return new([readSize]byte) }}

// chunk is what one read returned. One without data is the end of the stream.
type chunk struct {
	data   []byte
	pooled *[readSize]byte // what data is part of, unless it is a copy
	due    time.Time
}

// pipe is one direction of a connection. Reading never waits for the delay, so the delay costs no throughput.
type pipe struct {
	route  route
	chunks chan *chunk
	window *semaphore.Weighted
}

func newPipe(r route) *pipe {
	return &pipe{route: r, chunks: make(chan *chunk, windowChunks), window: semaphore.NewWeighted(windowBytes)}
}

func (p *pipe) fill(ctx context.Context, source net.Conn) {
	size := readSize
	if tcp, ok := source.(*net.TCPConn); ok && p.route.bandwidth > 0 {
		size = min(size, p.route.bandwidth.burstBytes())
		_ = tcp.SetReadBuffer(cappedSocketBuffer)
	}
	for {
		c := readChunk(source, size)
		last := len(c.data) == 0
		if p.window.Acquire(ctx, int64(len(c.data))) != nil {
			return
		}
		sent := p.route.transmit(len(c.data))
		c.due = sent.Add(p.route.delay)
		select {
		case p.chunks <- c:
		case <-ctx.Done():
			return
		}
		if last {
			return
		}
		sleepUntil(ctx, sent.Add(-bookAhead))
	}
}

func readChunk(source net.Conn, size int) *chunk {
	buffer := buffers.Get().(*[readSize]byte)
	n, _ := source.Read(buffer[:size]) // a TCP read gives bytes or an error, and any error ends the stream
	if n > readSize/2 {
		return &chunk{data: buffer[:n], pooled: buffer}
	}
	defer buffers.Put(buffer)
	return &chunk{data: bytes.Clone(buffer[:n])}
}

func (p *pipe) drain(ctx context.Context, sink net.Conn) {
	for {
		var c *chunk
		select {
		case c = <-p.chunks:
		case <-ctx.Done():
			return
		}
		sleepUntil(ctx, c.due)
		if !p.route.open(ctx) || len(c.data) == 0 {
			return
		}
		p.route.from.sent.Add(uint64(len(c.data)))
		p.route.to.received.Add(uint64(len(c.data)))
		// After a failed write, the opposite pipe brings the news back with its own delay.
		_, _ = sink.Write(c.data)
		p.window.Release(int64(len(c.data)))
		if c.pooled != nil {
			buffers.Put(c.pooled)
		}
	}
}
