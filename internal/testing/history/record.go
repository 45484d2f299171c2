package history

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"slices"
	"sync"
	"syscall"
	"time"

	"globalfs/client"
	"globalfs/metareplica/metarpc"
)

const (
	valueBytes = 8
	// CatchUp is how long an outage is taken to last after its cause has ended.
	CatchUp = 10 * time.Second
)

// Handle is a file that is open to read and to append, on a mount or through the Go API.
type Handle interface {
	io.Writer
	io.ReaderAt
	Stat() (fs.FileInfo, error)
	Sync() error
}

// Recorder makes a history. It is safe for concurrent use.
type Recorder struct {
	start time.Time

	mu        sync.Mutex
	history   History
	lastValue uint64
}

// NewRecorder starts the history of one empty file in each of the partitions.
func NewRecorder(partitions ...string) *Recorder {
	r := &Recorder{start: time.Now()}
	for _, partition := range partitions {
		r.history.Files = append(r.history.Files, File{Partition: partition})
	}
	return r
}

// Now returns the history's time.
func (r *Recorder) Now() time.Duration { return time.Since(r.start) }

// AddOutage notes a time at which somebody may have been out of contact.
func (r *Recorder) AddOutage(outage Span) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.history.Outages = append(r.history.Outages, outage)
}

// Appends returns how many have succeeded so far.
func (r *Recorder) Appends() (count int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, op := range r.history.Ops {
		if op.Kind == Append && !op.Failed {
			count++
		}
	}
	return count
}

// Actor is a client that makes random calls.
type Actor struct {
	Mode  client.Consistency
	Files []Handle // in the order of the recorder's partitions
	// It appends to the Writable files in this share of its turns, and reads the Readable ones in the others. A file
	// with one writer is delegated more often, and a client that keeps to its region's files stays busy in a cut.
	WriteShare         float64
	Writable, Readable []int
	Pause              time.Duration // between turns, on average
	Seed               uint64
}

// Run records an actor until ctx ends or its mount dies. Nothing else may use the files through the same mount.
func (r *Recorder) Run(ctx context.Context, a Actor) {
	r.mu.Lock()
	id := len(r.history.Clients)
	r.history.Clients = append(r.history.Clients, Client{Mode: a.Mode})
	r.mu.Unlock()
	random := rand.New(rand.NewPCG(a.Seed, uint64(id)))
	call := func(kind Kind, file int) bool {
		return r.call(Op{Client: id, Kind: kind, File: file}, a.Files[file])
	}
	for alive := true; alive && ctx.Err() == nil; time.Sleep(time.Duration(random.Float64() * 2 * float64(a.Pause))) {
		// A turn has two calls with no pause, as a missing cause shows only for a moment.
		kind, files := Read, a.Readable
		if random.Float64() < a.WriteShare {
			kind, files = Append, a.Writable
		}
		for range 2 {
			file := files[random.IntN(len(files))]
			alive = alive && call(kind, file) && (kind == Read || random.IntN(2) == 0 || call(Sync, file))
		}
	}
	for file := range a.Files {
		call(Sync, file)
	}
}

// call reports whether the client is still alive.
func (r *Recorder) call(op Op, file Handle) bool {
	var err error
	switch op.From = r.Now(); op.Kind {
	case Append:
		r.mu.Lock()
		r.lastValue++
		op.Value = r.lastValue
		r.mu.Unlock()
		_, err = file.Write(binary.BigEndian.AppendUint64(nil, op.Value))
	case Read:
		op.Length, op.Value, err = readLast(file)
	case Sync:
		err = file.Sync()
	}
	op.To, op.Failed = r.Now(), err != nil
	crashed := errors.Is(err, syscall.ENOTCONN) || errors.Is(err, syscall.ECONNABORTED)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.history.Ops = append(r.history.Ops, op)
	// On an overloaded machine a client can fall out of contact with no fault. Somebody has then waited for it.
	if op.To-op.From >= metarpc.VisibilityWait {
		r.history.Outages = append(r.history.Outages, Span{op.From + metarpc.VisibilityWait, op.To + CatchUp})
	}
	if crashed {
		r.history.Clients[op.Client].Crashed = true
	}
	return !crashed
}

// readLast returns 0, which nobody appends, for a value that the size promises and the file lacks.
func readLast(file Handle) (length int, value uint64, err error) {
	info, err := file.Stat()
	if err != nil || info.Size() == 0 {
		return 0, 0, err
	}
	length = int((info.Size() + valueBytes - 1) / valueBytes)
	var raw [valueBytes]byte
	if _, err = file.ReadAt(raw[:], int64(length-1)*valueBytes); errors.Is(err, io.EOF) {
		return length, 0, nil
	}
	return length, binary.BigEndian.Uint64(raw[:]), err
}

// Finish returns the history, once every Run has returned. It takes the files' final content from read.
func (r *Recorder) Finish(read func(file int) ([]byte, error)) (*History, error) {
	for i := range r.history.Files {
		content, err := read(i)
		if err != nil {
			return nil, err
		}
		if len(content)%valueBytes != 0 {
			return nil, fmt.Errorf("content: file %d ends in a part of a value, at byte %d", i, len(content))
		}
		for raw := range slices.Chunk(content, valueBytes) {
			r.history.Files[i].Final = append(r.history.Files[i].Final, binary.BigEndian.Uint64(raw))
		}
	}
	return &r.history, nil
}
