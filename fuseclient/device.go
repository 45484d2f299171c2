package fuseclient

import (
	"encoding/binary"
	"errors"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"globalfs/internal/base/bufpool"
	"globalfs/internal/clientcore"
)

// From the FUSE protocol.
const (
	inHeaderLength = 40
	opRead         = 15
	opWrite        = 16
	opInit         = 26
	opSyncfs       = 50
	sizeField      = inHeaderLength + 16 // of a read or a write
	// These are of INIT.
	minorField  = inHeaderLength + 4
	flagsField  = inHeaderLength + 12
	flags2Field = inHeaderLength + 16
)

const (
	messageBytes = clientcore.MaxWrite + 4096
	// Reads and writes of this size are worth a core of their own.
	bulkBytes = 64 << 10
	// After a reply the reader keeps looking for this long before it sleeps: a program that makes one call
	// after another is back sooner than a sleeping thread can be woken.
	spinTime = 100 * time.Microsecond
	// Each look that finds nothing doubles, up to this, how many requests are awaited asleep.
	maxSpinPause = 64
	// A request that has had the turn for this long loses it, whatever it is waiting for.
	turnLimit = 2 * time.Millisecond
)

// device reads the kernel's requests and has go-fuse answer them.
//
// Most requests are answered from a cache in a few microseconds, far less than it costs to wake a
// thread. So one goroutine has the turn to read, and answers in between. When its request has to wait,
// or is large, a new goroutine takes the turn.
type device struct {
	fd       int
	protocol *fuse.ProtocolServer
	fs       *fileSystem

	// turn is odd while the goroutine that has it answers a request. Whoever makes it even passes it on.
	turn      atomic.Uint64
	unwatched atomic.Bool
	watch     chan struct{}

	spinPause, pauseLeft int // for the goroutine that has the turn
	readers              sync.WaitGroup
	ended                chan struct{} // closed when the kernel has ended the connection
	failure              error
}

func newDevice(fd int, fs *fileSystem) *device {
	return &device{fd: fd, fs: fs, watch: make(chan struct{}, 1), ended: make(chan struct{})}
}

// serve returns when the connection has ended and every request has been answered.
func (d *device) serve(protocol *fuse.ProtocolServer) error {
	d.protocol = protocol
	if err := unix.SetNonblock(d.fd, true); err != nil {
		close(d.ended)
		return errors.Join(err, unix.Close(d.fd))
	}
	d.readers.Go(d.read)
	d.watchTurns()
	d.readers.Wait()
	return errors.Join(d.failure, unix.Close(d.fd))
}

// passTurn is for a request that is about to wait. If that has lost the turn already, this does no harm.
func (d *device) passTurn() { d.takeTurnFrom(d.turn.Load()) }

func (d *device) takeTurnFrom(turn uint64) {
	if turn%2 == 1 && d.turn.CompareAndSwap(turn, turn+1) {
		d.readers.Go(d.read)
	}
}

// watchTurns covers the waits that a request does not announce. It sleeps while no requests come.
func (d *device) watchTurns() {
	for {
		before := d.turn.Load()
		time.Sleep(turnLimit)
		if d.turn.Load() != before {
			continue
		}
		d.takeTurnFrom(before)
		if d.unwatched.Store(true); d.turn.Load() != before {
			continue
		}
		select {
		case <-d.watch:
		case <-d.ended:
			return
		}
	}
}

// read has the turn, and answers requests until it loses it.
func (d *device) read() {
	in, out := bufpool.Get(messageBytes), bufpool.Get(messageBytes)
	defer bufpool.Put(in)
	defer bufpool.Put(out)
	for {
		n, err := d.next(in)
		if err != nil {
			if !errors.Is(err, unix.ENODEV) && !errors.Is(err, unix.ECONNABORTED) {
				d.failure = err
			}
			close(d.ended)
			return
		}
		turn := d.turn.Add(1)
		if d.unwatched.Load() && d.unwatched.Swap(false) {
			select {
			case d.watch <- struct{}{}:
			default:
			}
		}
		d.answer(in[:n], out)
		if !d.turn.CompareAndSwap(turn, turn+1) {
			return
		}
	}
}

func (d *device) answer(request, out []byte) {
	field := func(offset int) uint32 {
		if offset+4 > len(request) {
			return 0
		}
		return binary.NativeEndian.Uint32(request[offset:])
	}
	switch opcode := field(4); {
	case opcode == opInit:
		d.fs.kernel.learn(field(minorField), uint64(field(flags2Field))<<32|uint64(field(flagsField)), d.fs.log)
	case opcode == opSyncfs: // go-fuse does not know it
		d.reply(request, out, d.fs.syncfs())
		return
	case (opcode == opRead || opcode == opWrite) && field(sizeField) >= bulkBytes && runtime.GOMAXPROCS(0) > 2:
		d.passTurn()
	}
	if n, status := d.protocol.HandleRequest([][]byte{request}, [][]byte{out}); !status.Ok() {
		d.reply(request, out, status)
	} else if n > 0 {
		d.send(out[:n])
	}
}

// reply answers with nothing but a status.
func (d *device) reply(request, out []byte, status fuse.Status) {
	binary.NativeEndian.PutUint32(out, outHeaderLength)
	binary.NativeEndian.PutUint32(out[4:], uint32(-status))
	copy(out[8:outHeaderLength], request[8:])
	d.send(out[:outHeaderLength])
}

func (d *device) send(reply []byte) {
	_, _ = unix.Write(d.fd, reply) // it fails if the kernel has given up on the request
}

// next waits for a request.
func (d *device) next(buffer []byte) (int, error) {
	spinning := d.pauseLeft == 0 && runtime.NumCPU() > 1
	d.pauseLeft = max(0, d.pauseLeft-1)
	for start := time.Now(); ; {
		n, err := unix.Read(d.fd, buffer)
		switch {
		case err == nil && spinning:
			d.spinPause = 0
			return n, nil
		case !errors.Is(err, unix.EAGAIN) && !errors.Is(err, unix.EINTR) && !errors.Is(err, unix.ENOENT):
			return n, err
		case spinning && time.Since(start) < spinTime:
			continue
		case spinning:
			spinning, d.pauseLeft, d.spinPause = false, d.spinPause, min(2*d.spinPause+1, maxSpinPause)
		}
		if _, err := unix.Poll([]unix.PollFd{{Fd: int32(d.fd), Events: unix.POLLIN}}, -1); err != nil && !errors.Is(err, unix.EINTR) {
			return 0, err
		}
	}
}
