package clientcore

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"syscall"
	"time"

	"globalfs/internal/base/pace"
	"globalfs/internal/rpc"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/metarpc"
	"globalfs/partition"
	"globalfs/partition/cue"
)

const (
	defaultMaxTime = time.Second
	// A partition that is out of reach is asked this often whether it is back.
	contactPoll = 200 * time.Millisecond
	// After one replica has answered, the others have this long to show something newer.
	stragglerWait = 20 * time.Millisecond
	maxCanvassing = 256
)

// errLate ends the context of a call under .EventualConsistency, which then answers from what it has.
var errLate = errors.New("the call's time is up")

// contact is what calls under .EventualConsistency have found of a partition. The client's mutex guards it.
type contact struct {
	// stalled means that it passes no barrier and commits nothing, and silent that no replica answers at all.
	stalled, silent bool
	heardAt         time.Time
	canvassing      int
}

func maxTimeOf(ctx context.Context) time.Duration {
	return cmp.Or(cue.From(ctx).MaxTime, defaultMaxTime)
}

func bounded(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithTimeoutCause(ctx, maxTimeOf(ctx), errLate)
}

// atOnce returns a context in which calls answer from what the client has.
func atOnce(ctx context.Context) context.Context {
	ctx, cancel := context.WithCancelCause(ctx)
	cancel(errLate)
	return ctx
}

func isLate(ctx context.Context) bool { return errors.Is(context.Cause(ctx), errLate) }

// isOutOfReach reports whether a call has failed for want of an answer, and not because its caller has gone.
func isOutOfReach(ctx context.Context, err error) bool {
	ended := errors.Is(err, context.DeadlineExceeded) || errors.Is(err, context.Canceled) || errors.Is(err, errLate)
	return ended && isLate(ctx) || errors.Is(err, syscall.ETIMEDOUT) || errors.Is(err, syscall.EHOSTUNREACH)
}

// timedOut turns the end of a call's time into the error that programs know.
func timedOut(ctx context.Context, err error) error {
	if _, hasNumber := errors.AsType[syscall.Errno](err); !hasNumber && isOutOfReach(ctx, err) {
		return syscall.ETIMEDOUT
	}
	return err
}

func (p *part) isFar() bool { return p.replicas != p.client.home.replicas }

// loseContact needs the client's mutex. Calls stop waiting for the partition until it answers again.
func (p *part) loseContact(silent bool) {
	if p.contact.silent = p.contact.silent || silent; !p.contact.stalled {
		p.contact.stalled = true
		p.client.options.Log.Info("a partition is out of reach, so calls under .EventualConsistency go on without it", "partition", p.name())
		p.client.spawn(p.regainContact)
	}
}

func (p *part) regainContact() {
	c := p.client
	for c.life.Err() == nil {
		peer := p.replicas.forReading()
		answers := p.answers(peer, false)
		c.mu.Lock()
		p.contact.silent = p.contact.silent && !answers
		c.mu.Unlock()
		if _, left := c.part(p.id); left != nil || answers && p.answers(peer, true) {
			c.mu.Lock()
			defer c.mu.Unlock()
			p.contact.stalled, p.contact.silent = false, false
			c.eventual().wakeMerger()
			return
		}
		if !answers {
			p.replicas.avoid(peer)
		}
		pace.Sleep(c.life, contactPoll)
	}
}

func (p *part) answers(peer *rpc.Peer, barrier bool) bool {
	_, err := p.askOnce(peer, &metawire.ReadRequest{Partition: int16(p.id), Client: p.client.id, Barrier: barrier})
	return err == nil
}

func (p *part) askOnce(peer *rpc.Peer, request *metawire.ReadRequest) (*metawire.ReadReply, error) {
	ctx, cancel := context.WithTimeout(p.client.life, metarpc.ReadWait+p.replicas.slack)
	defer cancel()
	return metarpc.Read.Call(ctx, peer, request)
}

func (c *Client) isStalled(id partition.ID) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.parts[id] != nil && c.parts[id].contact.stalled
}

// canvass needs the client's mutex. It asks every replica for what it has, without a barrier or a wait for holders, and
// returns a channel that gets each answer. What they say goes to the memory, however late, and not into the vector.
func (p *part) canvass(request metawire.ReadRequest) <-chan *metawire.ReadReply {
	c, r := p.client, p.replicas
	r.mu.Lock()
	r.refresh()
	peers := slices.Clone(r.peers)
	r.mu.Unlock()
	request.Partition, request.Client, request.Vector = int16(p.id), c.id, nil
	request.Barrier, request.Strict, request.Impatient = false, false, true
	answered := make(chan *metawire.ReadReply, len(peers))
	for _, peer := range peers[:min(len(peers), maxCanvassing-p.contact.canvassing)] {
		p.contact.canvassing++
		c.spawn(func() {
			reply, err := p.askOnce(peer, &request)
			c.mu.Lock()
			defer c.mu.Unlock()
			if p.contact.canvassing--; err == nil && !reply.Denied {
				p.learn(&request, reply)
				answered <- reply
			}
		})
	}
	return answered
}

// learn needs the client's mutex.
func (p *part) learn(request *metawire.ReadRequest, reply *metawire.ReadReply) {
	p.contact.heardAt = time.Now()
	p.client.eventual().memory.Learn(request, reply)
}

// tryFresh needs the client's mutex, and reports whether a read in the usual way has had a result in time.
// If not, the memory has the newest that any replica has shown.
func (p *part) tryFresh(ctx context.Context, request metawire.ReadRequest, read func(context.Context) error) (bool, error) {
	began := time.Now()
	deadline, _ := ctx.Deadline()
	switch {
	case p.contact.silent || isLate(ctx):
		return false, nil
	case p.contact.stalled && !p.followed:
		p.awaitCanvass(ctx, p.canvass(request))
	default:
		hedged, stop := p.hedge(ctx, request, deadline.Sub(began)/2)
		defer stop()
		if err := read(hedged); !isOutOfReach(hedged, err) {
			return true, err
		} else if hedged.Err() != nil && ctx.Err() == nil {
			return false, nil // the partition is there
		}
	}
	if ctx.Err() != nil && !isLate(ctx) {
		return true, ctx.Err()
	}
	// A read that came late in its call has not given the partition its time.
	if deadline.Sub(began) > maxTimeOf(ctx)/2 {
		p.loseContact(p.contact.heardAt.Before(began))
	}
	return false, nil
}

// hedge canvasses after a delay. Its context is late as soon as a replica says that a holder is what a read
// waits for, so the rest of the call still has time.
func (p *part) hedge(ctx context.Context, request metawire.ReadRequest, delay time.Duration) (_ context.Context, stop func()) {
	ctx, cancel := context.WithCancelCause(ctx)
	timer := time.AfterFunc(delay, func() {
		p.client.mu.Lock()
		answered := p.canvass(request)
		p.client.mu.Unlock()
		for ctx.Err() == nil {
			select {
			case reply := <-answered:
				if reply.Unsure {
					cancel(errLate)
				}
			case <-ctx.Done():
			}
		}
	})
	return ctx, func() {
		timer.Stop()
		cancel(nil)
	}
}

func (p *part) awaitCanvass(ctx context.Context, answered <-chan *metawire.ReadReply) {
	p.client.mu.Unlock()
	defer p.client.mu.Lock()
	var enough <-chan time.Time
	for range cap(answered) {
		select {
		case <-answered:
			if enough == nil {
				enough = time.After(stragglerWait)
			}
		case <-enough:
			return
		case <-ctx.Done():
			return
		}
	}
}

// cachedIfSilent returns a context in which blocks come only from the cache, if their region is silent.
func (c *Client) cachedIfSilent(ctx context.Context, id partition.ID) context.Context {
	c.mu.Lock()
	defer c.mu.Unlock()
	if p := c.parts[id]; p != nil && p.contact.silent && p.isFar() {
		return atOnce(ctx)
	}
	return ctx
}
