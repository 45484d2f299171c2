package metareplica

import (
	"context"
	"io"
	"sync"
	"time"

	"globalfs/internal/cluster/format"
	"globalfs/internal/cluster/roster"
	"globalfs/internal/rpc"
	"globalfs/internal/wire/rosterwire"
	"globalfs/partition"
)

const (
	seedChunkBytes = 4 << 20
	// A transfer that is not continued for this long lets go of its state.
	seedPatience = 2 * time.Minute
)

// seeding is the one copy of the global partition that a replica is sending to a new region.
type seeding struct {
	mu       sync.Mutex
	transfer int64
	offset   int64
	global   int64
	state    *io.PipeReader // closing it ends its writer
	expiry   *time.Timer
}

func (s *Server) seed(ctx context.Context, request *rosterwire.SeedRequest) (*rosterwire.SeedChunk, error) {
	if err := roster.CheckRelease(rpc.Caller(ctx).Name, format.Of(request.Format), s.Format()); err != nil {
		return nil, err
	}
	return s.seeding.next(s.replica, request)
}

func (s *seeding) next(r *Replica, request *rosterwire.SeedRequest) (*rosterwire.SeedChunk, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if request.Offset == 0 {
		if err := s.start(r, request); err != nil {
			return nil, err
		}
	}
	if s.state == nil || request.Transfer != s.transfer || request.Offset != s.offset {
		return nil, r.unavailable("has started another transfer")
	}
	s.expiry.Reset(seedPatience)
	data, err := io.ReadAll(io.LimitReader(s.state, seedChunkBytes))
	if err != nil {
		return nil, r.unavailable("has given up the transfer")
	}
	s.offset += int64(len(data))
	return &rosterwire.SeedChunk{GlobalIndex: s.global, Data: data, Last: len(data) < seedChunkBytes}, nil
}

func (s *seeding) start(r *Replica, request *rosterwire.SeedRequest) error {
	r.mu.Lock()
	state, global := r.machine.Seed(partition.ID(request.Region)), r.machine.Global.Index()
	r.mu.Unlock()
	if state == nil {
		return r.unavailable("does not know that region to be joining")
	}
	s.stop()
	reader, writer := io.Pipe()
	s.transfer, s.offset, s.global, s.state = request.Transfer, 0, global, reader
	s.expiry = time.AfterFunc(seedPatience, func() { _ = reader.Close() })
	go func() {
		_, err := state.WriteTo(writer)
		writer.CloseWithError(err)
	}()
	return nil
}

// stop needs s.mu.
func (s *seeding) stop() {
	if s.state != nil {
		s.expiry.Stop()
		_ = s.state.Close()
	}
}

func (s *seeding) close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.stop()
}
