package clientcore

import (
	"context"
	"fmt"
	"slices"
	"syscall"
	"time"

	"globalfs/internal/base/broadcast"
	"globalfs/internal/base/pace"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/metarpc"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

const (
	heartbeatInterval = time.Second
	registerDelay     = 200 * time.Millisecond
)

// part is the client's dealings with one partition. The client's mutex guards it.
type part struct {
	client   *Client
	id       partition.ID
	replicas *replicas
	// followed partitions are covered by the change stream. The others are read through a barrier.
	followed bool
	cache    *cache // nil if nothing is cached
	contact  contact
	eventual *eventually // of all partitions; only the global one has it

	started      bool
	registration int64 // 0 while there is none
	givenUp      int64 // the registration before it
	refusal      error // why registering can't succeed
	lapses       int64
	inos         metawire.Range
	reserving    bool

	queue      queue
	holdings   holdings
	stamps     stamps
	space      space
	progressed broadcast.Signal // any of the above has changed
}

func newPart(c *Client, id partition.ID, replicas *replicas) *part {
	p := &part{client: c, id: id, replicas: replicas}
	p.followed = !c.options.Strict && (id == partition.Global || id == c.region)
	if p.followed && !c.options.NoCache {
		p.cache = newCache(c.options.MemoryBytes/8, &p.queue)
	}
	p.queue.init(c.options.MemoryBytes / 16)
	p.holdings.reset()
	if id == partition.Global {
		p.eventual = newEventually(c)
	}
	return p
}

func (p *part) name() string { return p.client.cluster.Now().PartitionName(p.id) }

// part returns ESTALE for the partition of a region that has left.
func (c *Client) part(id partition.ID) (*part, error) {
	if cluster := c.cluster.Now(); c.parts[id] != nil && !cluster.HasLeft(id) {
		return c.parts[id], nil
	}
	return nil, fmt.Errorf("partition %d is not in the cluster: %w", id, syscall.ESTALE)
}

// start begins to register, and from then on keeps the registration alive.
func (p *part) start() {
	if !p.started {
		p.started = true
		p.client.spawn(p.send)
		if p.eventual != nil {
			p.eventual.startMerger()
		}
		if !p.followed {
			p.client.spawn(p.beat)
		}
	}
}

func (p *part) awaitRegistration(ctx context.Context) error {
	p.start()
	return p.await(ctx, func() bool { return p.registration != 0 })
}

// register returns when it has succeeded or the client has ended.
func (p *part) register(replaces int64) {
	c := p.client
	who := &metawire.Register{Client: c.id, Identity: c.cacheDir.identity, Generation: c.cacheDir.generation, Follows: p.followed, Replaces: replaces, Description: c.about}
	request := &metawire.RegisterRequest{Partition: int16(p.id), Who: who}
	for {
		peer := p.replicas.forReading()
		ctx, cancel := p.replicas.attempt(c.life, peer, metarpc.CommitWait)
		reply, err := metarpc.Register.Call(ctx, peer, request)
		cancel()
		if err == nil {
			if err = c.reachOwnRegion(c.life, p, reply.Progress); err == nil {
				p.registered(reply)
				return
			}
		}
		p.replicas.avoid(peer)
		c.mu.Lock()
		if p == c.home {
			p.replicas.noteResult(err)
		}
		if isFinal(err) {
			p.refusal = err
		}
		p.noteFailure(0)
		c.mu.Unlock()
		if !pace.Sleep(c.life, registerDelay) {
			return
		}
	}
}

func (p *part) registered(reply *metawire.RegisterReply) {
	c, state := p.client, reply.State
	c.mu.Lock()
	defer c.mu.Unlock()
	p.registration, p.lapses, p.inos, p.reserving = state.Registration, state.Lapses, *state.Inos, false
	p.queue.nextSequence, p.queue.answeredBefore, p.queue.outage = state.NextSequence, state.NextSequence, outage{}
	c.takeIn(p, reply.Progress)
	if p.givenUp != 0 && p.cache != nil {
		// A batch that was given up could commit until now, and the stream does not tell a client what it wrote back.
		p.cache.invalidateAll()
		c.spawn(c.options.Observer.Reset)
	}
	if !slices.Contains(c.registeredIn, int16(p.id)) {
		c.registeredIn = append(slices.Clip(c.registeredIn), int16(p.id))
	}
	p.progressed.Send()
}

// beat is the sign of life in a partition that is not followed.
func (p *part) beat() {
	c := p.client
	report := &metawire.Report{Partition: int16(p.id), Client: c.id}
	for pace.Sleep(c.life, heartbeatInterval) {
		c.mu.Lock()
		report.Stamp, report.RegisteredIn = p.stamps.oldest(), c.registeredIn
		report.Open = c.openInodes(p.isReportedByBeat)
		c.mu.Unlock()
		if standing, err := ask(c.life, p.replicas, metarpc.Heartbeat, report, 0); err == nil {
			report.Seen = standing.Index
			p.noteStanding(standing)
		}
	}
}

// noteStanding acts on what the partition has to say. It must be called without the client's mutex.
func (p *part) noteStanding(standing *metawire.Standing) {
	c := p.client
	c.mu.Lock()
	p.stamps.noteEpoch(standing.Epoch)
	switch {
	case p.registration == 0 || standing.Index < p.registration:
	case standing.Registration != p.registration:
		p.fenced()
	default:
		if standing.Lapses > p.lapses {
			p.lapses = standing.Lapses
			p.lapse()
		}
		p.noteRecalled(standing.Recalled)
	}
	p.precedeLocks(standing.Destinations)
	here := p.noteWhereabouts(standing)
	c.mu.Unlock()
	for _, found := range here {
		c.options.Observer.Reached(found.Ino, found.Version)
	}
}

// leave commits the queue and ends the registration, so that nobody waits for this client.
func (p *part) leave() {
	c := p.client
	c.eventual().finishing.Do(c.eventual().finishMerging)
	c.mu.Lock()
	defer c.mu.Unlock()
	err := p.drain(c.life)
	if p.queue.leaving = true; err != nil {
		p.startOver(syscall.EIO, "the partition could not be reached before the client ended")
	} else if p.registration != 0 {
		goodbye := p.enqueue(&metawire.Command{Op: &metawire.Op{Leave: &metawire.Empty{}}, Caller: &namespace.Caller{}}, nil)
		_ = c.wait(c.life, &p.progressed, leaveWait, goodbye.isFinished) // the registration lapses by itself
	}
}
