package simulation

import (
	"cmp"
	"slices"
	"time"

	"globalfs/internal/cluster/format"
	"globalfs/internal/testing/simulation/history"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica"
	"globalfs/metareplica/metarpc"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

const (
	retryDelay = 100 * time.Millisecond
	slack      = time.Second // beyond the time for which a replica may keep a call
)

// client is a model of clientcore. It follows the same protocol, but makes one call at a time, never
// gives up on one, and changes its replica more readily.
type client struct {
	*world
	*endpoint
	id          metawire.ClientID
	knows       format.Version
	identity    int64
	consistency history.Consistency
	// sluggishness is the longest that it takes to drop what has changed, as a kernel may.
	sluggishness time.Duration

	parts        []*part // by partition
	home, global *part
	vector       partition.Vector
	stream       stream
	open         []openFile
	slices       []slice
	unpacked     []ref // a common directory, and the one that it has made there last
	timed        bool  // its calls are held to a limit, so it is not slowed on purpose
	finished     bool
}

// part is a client's dealings with one partition.
type part struct {
	*client
	partition partition.ID
	replicas  []*node
	replica   *node
	followed  bool
	started   bool
	leaving   bool

	registration, givenUp int64
	inos                  metawire.Range
	epoch                 int64

	queue
	cache
	holdings
}

// ref is where a client has last seen an inode.
type ref struct {
	partition partition.ID
	ino       namespace.Ino
}

var root = ref{partition.Global, namespace.Root}

func (w *world) newClient(home partition.ID, consistency history.Consistency, identity int64) *client {
	c := &client{
		world: w, endpoint: w.newEndpoint(home), id: metawire.ClientID(len(w.clients) + 1),
		consistency: consistency, identity: identity, vector: w.commons.vector,
		knows: pick(w, format.First, format.Newest, format.Newest, format.Newest),
	}
	for id := range partition.ID(len(w.regions) + 1) {
		p := &part{client: c, partition: id, replicas: w.regionOf(cmp.Or(id, home)).nodes}
		p.replica, p.followed = pick(w, p.replicas...), consistency != history.Strict && (id == partition.Global || id == home)
		p.emptyCache()
		c.parts = append(c.parts, p)
	}
	c.home, c.global, w.clients = c.parts[home], c.parts[partition.Global], append(w.clients, c)
	w.note("client %d starts in region %d, with consistency %d", c.id, home, consistency)
	return c
}

// run joins the cluster and does some work. It needs no WAN to start.
func (c *client) run(work func()) {
	c.process.Go(func() {
		c.home.start()
		c.global.start()
		if c.home.followed {
			c.process.Go(c.follow)
			c.until(func() bool { return c.stream.regional != 0 })
		}
		c.until(func() bool { return c.home.registration != 0 })
		c.Wait(c.Now()+3*time.Second, func() bool { return c.global.registration != 0 })
		work()
		for _, p := range c.parts {
			p.drain()
		}
		c.finished = true
	})
}

func (p *part) start() {
	if p.started {
		return
	}
	p.started = true
	if p.process.Go(p.sendAll); !p.followed {
		p.process.Go(p.beat)
	}
}

func (p *part) awaitRegistration() {
	p.start()
	p.until(func() bool { return p.registration != 0 })
}

func (p *part) register() {
	who := &metawire.Register{Client: p.id, Identity: p.identity, Generation: int64(p.id), Follows: p.followed, Replaces: p.givenUp}
	reply := ask(p, (*metareplica.Replica).RegisterClient, &metawire.RegisterRequest{Partition: int16(p.partition), Who: who}, metarpc.CommitWait)
	p.reachOwnRegion(reply.Progress)
	p.registration, p.inos = reply.State.Registration, *reply.State.Inos
	p.nextSequence, p.answeredBefore = reply.State.NextSequence, reply.State.NextSequence
	p.takeIn(reply.Progress)
}

// try makes a call once. A replica may keep it for the given time.
func try[Request, Reply any](p *part, serve method[Request, Reply], request *Request, kept time.Duration) (*Reply, error) {
	if p.oneIn(10) {
		p.replica = pick(p.world, p.replicas...)
	}
	reply, err := call(p.endpoint, p.replica, serve, request, kept+slack)
	if err != nil {
		p.moveOn()
	}
	return reply, err
}

func (p *part) moveOn() {
	p.replica = p.replicas[(slices.Index(p.replicas, p.replica)+1)%len(p.replicas)]
}

// ask makes a call until it is answered.
func ask[Request, Reply any](p *part, serve method[Request, Reply], request *Request, kept time.Duration) *Reply {
	for {
		if reply, err := try(p, serve, request, kept); err == nil {
			return reply
		}
		p.Sleep(retryDelay)
	}
}

// leave ends the client's registrations if they can be reached, and then the client.
func (c *client) leave() {
	for _, p := range c.parts {
		if p.registration != 0 {
			p.leaving = true
			p.enqueue(p.newCommand(&metawire.Op{Leave: &metawire.Empty{}}), nil)
		}
	}
	c.Wait(c.Now()+time.Second, func() bool {
		return !slices.ContainsFunc(c.parts, func(p *part) bool { return p.leaving && p.registration != 0 })
	})
	c.finished = true
	c.process.Kill()
}
