package rpc

import (
	"bufio"
	"context"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"globalfs/internal/base/bufpool"
)

const (
	protocolVersion = 1
	greetingMagic   = "GLFS"

	// A link that has nothing to say pings, so that silence always means a dead link.
	pingInterval = 5 * time.Second
	silenceLimit = 20 * time.Second
	// A frame is admitted while fewer bytes than this wait to be written.
	sendQueueBytes = 4 << 20
	socketBuffer   = 128 << 10
)

var (
	errClosed = errors.New("closed")
	errSilent = errors.New("the other side went silent")
)

// socket buffers below TLS, which would otherwise make a system call for each 16 KiB record.
type socket struct {
	net.Conn
	in       *bufio.Reader
	out      *bufio.Writer // nil during the handshake
	heard    atomic.Bool
	received atomic.Uint64
}

func newSocket(conn net.Conn) *socket {
	return &socket{Conn: conn, in: bufio.NewReaderSize(conn, socketBuffer)}
}

func (s *socket) Read(p []byte) (int, error) {
	n, err := s.in.Read(p)
	s.heard.Store(true)
	s.received.Add(uint64(n))
	return n, err
}

func (s *socket) Write(p []byte) (int, error) {
	if s.out == nil {
		return s.Conn.Write(p)
	}
	return s.out.Write(p)
}

// link is one established connection, the same at both ends: frames in, frames out.
type link struct {
	socket *socket
	tls    *tls.Conn
	// verify fails once the other side's certificate has expired or been revoked.
	verify  func() error
	binding func() ([]byte, error)

	mu      sync.Mutex
	queue   [][]byte
	queued  int
	flushes []chan struct{} // closed when the queue has been written
	room    chan struct{}   // closed when the queue is taken; nil while nobody waits
	wake    chan struct{}
	spoke   atomic.Bool
	life    context.Context
	end     context.CancelCauseFunc
	workers sync.WaitGroup
}

// establish runs the TLS handshake and exchanges protocol versions. It closes the socket if it fails.
func establish(ctx context.Context, s *socket, conn *tls.Conn, settings *tls.Config) (*link, error) {
	ctx, cancel := context.WithTimeout(ctx, handshakeTimeout)
	defer cancel()
	keep := context.AfterFunc(ctx, func() { _ = s.Close() })
	if err := greet(conn); err != nil {
		return nil, err
	}
	if !keep() {
		return nil, ctx.Err()
	}
	s.out = bufio.NewWriterSize(s.Conn, socketBuffer)
	state := conn.ConnectionState()
	l := &link{socket: s, tls: conn, wake: make(chan struct{}, 1), verify: func() error { return settings.VerifyConnection(state) }}
	l.binding = sync.OnceValues(func() ([]byte, error) { return state.ExportKeyingMaterial(bindingLabel, nil, bindingSize) })
	l.life, l.end = context.WithCancelCause(context.Background())
	l.workers.Go(l.writeLoop)
	l.workers.Go(l.watch)
	return l, nil
}

func greet(conn io.ReadWriter) error {
	greeting := binary.BigEndian.AppendUint32([]byte(greetingMagic), protocolVersion)
	if _, err := conn.Write(greeting); err != nil {
		return explainHandshake(err)
	}
	if _, err := io.ReadFull(conn, greeting); err != nil {
		return explainHandshake(err)
	}
	if string(greeting[:4]) != greetingMagic {
		return errors.New("handshake: the other side is not GlobalFS")
	}
	if version := binary.BigEndian.Uint32(greeting[4:]); version != protocolVersion {
		return fmt.Errorf("handshake: the other side speaks protocol %d and this one %d; run one release on both", version, protocolVersion)
	}
	return nil
}

// offer queues a frame, which is then the link's, if there is room. If not, it returns a channel that closes when there may be.
func (l *link) offer(frame []byte) <-chan struct{} {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.queued >= sendQueueBytes {
		if l.room == nil {
			l.room = make(chan struct{})
		}
		return l.room
	}
	l.queue = append(l.queue, frame)
	l.queued += len(frame)
	select {
	case l.wake <- struct{}{}:
	default:
	}
	return nil
}

func (l *link) send(ctx context.Context, frame []byte) error {
	for l.life.Err() == nil {
		room := l.offer(frame)
		if room == nil {
			return nil
		}
		select {
		case <-room:
		case <-l.life.Done():
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return fmt.Errorf("%w: %w", ErrUnreachable, context.Cause(l.life))
}

func (l *link) writeLoop() {
	var frames [][]byte
	for {
		select {
		case <-l.wake:
		case <-l.life.Done():
			return
		}
		l.mu.Lock()
		flushes := l.flushes
		frames, l.queue, l.queued, l.flushes = l.queue, frames[:0], 0, nil
		if l.room != nil {
			close(l.room)
			l.room = nil
		}
		l.mu.Unlock()
		if err := l.write(frames); err != nil {
			l.end(err)
		}
		clear(frames)
		for _, written := range flushes {
			close(written)
		}
	}
}

func (l *link) write(frames [][]byte) error {
	l.spoke.Store(true)
	for _, frame := range frames {
		if _, err := l.tls.Write(frame); err != nil {
			return err
		}
		bufpool.Put(frame)
	}
	return l.socket.out.Flush()
}

// turnAway tells the other side why it is refused. Closing at once could reset the connection before that is read.
func (l *link) turnAway(why error) {
	l.offer(failureFrame(0, why))
	_ = l.socket.SetReadDeadline(time.Now().Add(time.Second))
	l.readLoop(func(_ header, size int) error { return skipBody(l.tls, size) })
}

// watch counts ticks rather than time, so that a pause of this process does not look like the other's silence.
func (l *link) watch() {
	defer func() { _ = l.socket.Close() }()
	ticker := time.NewTicker(pingInterval)
	defer ticker.Stop()
	for silent := time.Duration(0); ; {
		select {
		case <-ticker.C:
		case <-l.life.Done():
			return
		}
		if !l.spoke.Swap(false) {
			l.offer(header{kind: kindPing}.withBytes(nil))
		}
		if silent += pingInterval; l.socket.heard.Swap(false) {
			silent = 0
		}
		if silent >= silenceLimit {
			l.end(errSilent)
		} else if err := l.verify(); err != nil {
			l.end(err)
		}
	}
}

// readLoop hands each frame to receive, which must read or skip its body, until the link ends.
// It returns when all the link's goroutines have.
func (l *link) readLoop(receive func(h header, size int) error) {
	defer l.workers.Wait()
	var raw [headerSize]byte
	for {
		h, size, err := readHeader(l.tls, &raw)
		if err == nil && h.kind == kindPing {
			err = skipBody(l.tls, size)
		} else if err == nil {
			err = receive(h, size)
		}
		if err != nil {
			l.end(err)
			return
		}
	}
}
