package backup

import (
	"context"
	"math/rand/v2"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sync/semaphore"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/metarpc"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

const (
	batchCommands = 1024
	batchWeight   = 4 << 20
	commandWeight = 512
	extentWeight  = 64
	// A partition keeps no more replies than this for a client that has to ask again.
	commandsInFlight  = 4096
	weightInFlight    = 64 << 20
	heartbeatInterval = 2 * time.Second
)

// pipeline is a client that sends batches of commands without waiting for their replies.
// One goroutine feeds it. The first failure ends its context.
type pipeline struct {
	*site
	ctx              context.Context
	fail             context.CancelCauseFunc
	client, identity int64
	sessions         map[partition.ID]*session
	room             *semaphore.Weighted
	running          sync.WaitGroup

	mu     sync.Mutex
	vector partition.Vector
}

// session is a pipeline's registration in one partition.
type session struct {
	*pipeline
	id                         partition.ID
	registration, nextSequence int64
	inos                       metawire.Range
	open, sealed               *batch // the one being filled, and the one before it
	window                     *semaphore.Weighted
	stopBeating                func()

	// Guarded by the pipeline's mutex.
	epoch    int64
	flying   []*batch
	retrying int
}

// newPipeline takes an identity. Registering ends any earlier registration that has the same.
func newPipeline(ctx context.Context, s *site, identity int64) *pipeline {
	p := &pipeline{site: s, client: rand.Int64N(1<<62) + 1, identity: identity, sessions: map[partition.ID]*session{}, room: semaphore.NewWeighted(weightInFlight)}
	p.ctx, p.fail = context.WithCancelCause(ctx)
	return p
}

func (p *pipeline) session(id partition.ID) (*session, error) {
	if s := p.sessions[id]; s != nil {
		return s, nil
	}
	who := &metawire.Register{Client: metawire.ClientID(p.client), Identity: p.identity}
	reply, err := ask(p.ctx, p.site, id, metarpc.Register, &metawire.RegisterRequest{Partition: int16(id), Who: who})
	if err != nil {
		return nil, err
	}
	s := &session{
		pipeline: p, id: id, registration: reply.State.Registration, nextSequence: reply.State.NextSequence, inos: *reply.State.Inos,
		epoch: reply.Progress.Epoch, window: semaphore.NewWeighted(commandsInFlight),
	}
	s.open, p.sessions[id] = newBatch(s), s
	report := &metawire.Report{Partition: int16(id), Client: who.Client}
	s.stopBeating = repeat(p.ctx, heartbeatInterval, func(ctx context.Context) { s.beat(ctx, report) })
	return s, nil
}

// beat lets orphans be reaped, and has the collector wait for slow puts.
func (s *session) beat(ctx context.Context, report *metawire.Report) {
	s.mu.Lock()
	if report.Stamp = 0; len(s.flying) > 0 {
		report.Stamp = s.flying[0].stamp
	}
	s.mu.Unlock()
	if standing, err := ask(ctx, s.site, s.id, metarpc.Heartbeat, report); err == nil {
		report.Seen = standing.Index
		s.mu.Lock()
		s.epoch = max(s.epoch, standing.Epoch)
		s.mu.Unlock()
	}
}

// flush returns when all that was added is durable.
func (p *pipeline) flush() error {
	for _, s := range p.sessions {
		s.seal()
	}
	p.running.Wait()
	return context.Cause(p.ctx)
}

func (p *pipeline) close() {
	p.fail(nil)
	p.running.Wait()
	ctx, cancel := farewell(p.ctx)
	defer cancel()
	for _, s := range p.sessions {
		p.running.Go(func() {
			s.stopBeating()
			leave := &metawire.Batch{
				Client: metawire.ClientID(p.client), Registration: s.registration, FirstSequence: s.nextSequence,
				Commands: []*metawire.Command{at(0, metawire.Op{Leave: &metawire.Empty{}})},
			}
			_, _ = ask(ctx, p.site, s.id, metarpc.Submit, &metawire.SubmitRequest{Partition: int16(s.id), Batch: leave}) // or else it lapses
		})
	}
	p.running.Wait()
}

// add queues a command that must succeed.
func (s *session) add(command *metawire.Command, weight int) {
	s.makeRoom()
	s.open.commands, s.open.weight = append(s.open.commands, command), s.open.weight+weight
}

func (s *session) makeRoom() {
	if len(s.open.commands) >= batchCommands || s.open.weight >= batchWeight {
		s.seal()
	}
}

// seal starts the open batch, after those that it waits for, so that none waits for a later one.
func (s *session) seal() {
	b := s.open
	if len(b.commands) == 0 {
		return
	}
	for earlier := range b.after {
		earlier.seal()
	}
	b.first, b.previous = s.nextSequence, s.sealed
	s.open, s.sealed, s.nextSequence = newBatch(s), b, s.nextSequence+int64(len(b.commands))
	commands, weight := int64(len(b.commands)), int64(b.weight)
	if s.window.Acquire(s.ctx, commands) != nil || s.room.Acquire(s.ctx, weight) != nil {
		return
	}
	s.mu.Lock()
	s.flying = append(s.flying, b)
	s.mu.Unlock()
	s.running.Go(func() {
		if err := b.run(); err != nil {
			s.fail(err)
		}
		s.window.Release(commands)
		s.room.Release(weight)
	})
}

// try runs up to a batch of commands after all that was added, and returns when mounts can see what they did.
func (s *session) try(commands ...*metawire.Command) ([]*metawire.Reply, error) {
	if err := s.flush(); err != nil {
		return nil, err
	}
	b := s.open
	b.commands, b.mayFail = commands, true
	err := s.flush()
	return b.replies, err
}

func (s *session) newIno() (namespace.Ino, error) {
	if s.inos.Start == s.inos.Limit {
		replies, err := s.try(at(0, metawire.Op{Reserve: &metawire.Empty{}}))
		if err != nil {
			return 0, err
		}
		if replies[0].Inos == nil {
			return 0, syscall.ENOSPC
		}
		s.inos = *replies[0].Inos
	}
	s.inos.Start++
	return s.inos.Start - 1, nil
}
