// Package clientcore is the client, by inode: routing, the vector clock, caches and write-back.
// The Go API and the FUSE mount are both built on it. It knows no path and no kernel.
//
// Every read goes through one view: a cache that the change stream keeps current, with the commands
// that are not yet committed laid over it. Every update goes through one queue for each partition,
// which stores blocks, sends and awaits. POSIX failures are returned as plain syscall.Errno.
package clientcore

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"syscall"
	"time"

	"globalfs/internal/base/broadcast"
	"globalfs/internal/cluster/config"
	"globalfs/internal/cluster/discovery"
	"globalfs/internal/cluster/peers"
	"globalfs/internal/cluster/roster"
	"globalfs/internal/cluster/whoami"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/metarpc"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

const (
	// patience is how long a call waits for a partition that makes no progress. It outlasts an election.
	patience = 15 * time.Second
	// Opening waits this long to be known in the global partition, and then goes on without.
	globalJoinWait = 3 * time.Second
	leaveWait      = 2 * time.Second
	// A longer wait for the own region is logged.
	quietWait = 3 * time.Second

	// DefaultMemoryBytes is what a MemoryBytes of 0 means, unless the cluster file says otherwise.
	DefaultMemoryBytes = 512 << 20
	defaultDiskBytes   = 4 << 30
)

// MemoryBytes returns what a client gets that asks for so much, or for 0.
func MemoryBytes(asked int64, file *config.Cluster) int64 {
	return cmp.Or(asked, file.Mounts.MemoryCache, DefaultMemoryBytes)
}

// Ref says where an inode was last seen. Calls follow an inode that has moved since.
type Ref struct {
	Partition partition.ID
	Ino       namespace.Ino
}

// Root is the root directory.
var Root = Ref{partition.Global, namespace.Root}

// Attr is a state of an inode.
type Attr struct {
	*namespace.Inode
	Partition partition.ID
	// Cacheable means that the Observer will be told when this state has passed.
	Cacheable bool
}

// Ref returns where the inode is.
func (a Attr) Ref() Ref { return Ref{a.Partition, a.Ino} }

// Client is safe for concurrent use.
type Client struct {
	options  Options
	cluster  *config.Live
	region   partition.ID
	peers    *peers.Set
	finder   *discovery.Finder
	id       metawire.ClientID
	users    *namespace.Users // whom the certificate may act as
	about    string           // what it says of itself when it registers
	cacheDir *cacheDir
	parts    map[partition.ID]*part // for every id, as regions come and go
	home     *part                  // the own region's partition
	global   *part
	blocks   *blocks
	counters counters

	life    context.Context
	stop    context.CancelFunc
	workers sync.WaitGroup

	// mu guards all below, and every part's cache, queue and grants. Nothing waits while holding it.
	mu        sync.Mutex
	vector    partition.Vector
	stream    stream
	open      map[namespace.Ino]*openInode
	lost      lostInodes
	lastOrder int64
	// registeredIn lists the partitions that have registered the client. It is copied on write.
	registeredIn []int16
	lockChanged  broadcast.Signal
}

// Open connects to the own region, for which it waits while ctx lasts. It does not need the WAN.
func Open(ctx context.Context, options Options) (*Client, error) { return OpenMount(ctx, options, "") }

// OpenMount is Open for a client that operators know by its mountpoint, and not by its program's name.
func OpenMount(ctx context.Context, options Options, mountpoint string) (*Client, error) {
	c, err := newClient(ctx, options)
	if err != nil {
		return nil, err
	}
	c.about = whoami.Describe(options.Region.Name, mountpoint).String()
	if err := c.join(ctx); err != nil {
		return nil, errors.Join(err, c.release())
	}
	return c, nil
}

func newClient(ctx context.Context, options Options) (*Client, error) {
	options.MemoryBytes = MemoryBytes(options.MemoryBytes, options.File)
	if options.MemoryBytes < config.MinMemoryCache {
		return nil, fmt.Errorf("a memory cache of %d bytes is too small; give it at least %d MiB", options.MemoryBytes, config.MinMemoryCache>>20)
	}
	options.DiskBytes = cmp.Or(options.DiskBytes, options.File.Mounts.DiskCache, defaultDiskBytes)
	if options.Observer == nil {
		options.Observer = noObserver{}
	}
	c := &Client{
		options: options, id: metawire.ClientID(rand.Int64N(1<<62) + 1), users: metarpc.UsersOf(options.Credentials.Identity()),
		parts: map[partition.ID]*part{},
		open:  map[namespace.Ino]*openInode{},
	}
	var err error
	if c.cacheDir, err = openCacheDir(options.CacheDir); err != nil {
		return nil, err
	}
	c.finder = discovery.Start(discovery.Options{File: options.File, Credentials: options.Credentials, Region: options.Region.Name, Log: options.Log})
	cluster, err := c.findMembers(ctx)
	if err == nil {
		c.cluster = config.NewLive(cluster)
		c.region, _ = cluster.PartitionNamed(options.Region.Name)
		c.blocks, err = openBlocks(c)
	}
	if err != nil {
		c.finder.Close()
		return nil, errors.Join(err, c.cacheDir.close())
	}
	c.life, c.stop = context.WithCancel(context.Background())
	c.peers = peers.New(c.cluster, c.region, options.Credentials)
	for id := partition.ID(1); id <= partition.MaxID; id++ {
		c.parts[id] = newPart(c, id, newReplicas(c, id))
	}
	c.home = c.parts[c.region]
	c.global = newPart(c, partition.Global, c.home.replicas)
	c.parts[partition.Global] = c.global
	return c, nil
}

// findMembers also completes a cluster file that lists no nodes.
func (c *Client) findMembers(ctx context.Context) (_ *config.Cluster, err error) {
	o := &c.options
	if o.File, err = c.finder.Await(ctx); err != nil {
		return nil, err
	}
	if o.Region, err = o.File.RegionNamed(o.Region.Name); err != nil {
		return nil, err
	}
	defer time.AfterFunc(quietWait, func() {
		o.Log.Warn(`waiting for the region's nodes; "globalfs status" says what they lack`, "region", o.Region.Name)
	}).Stop()
	return roster.Await(ctx, o.File, o.Credentials, o.Region)
}

func (c *Client) join(ctx context.Context) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.home.start()
	c.global.start()
	c.workers.Go(func() {
		roster.Follow(c.life, c.cluster, c.peers, c.region, func(later *roster.Roster) {
			roster.Enforce(later, c.options.Credentials)
			c.cluster.Adopt(roster.View(c.options.File, later))
		})
	})
	if !c.options.Strict {
		c.workers.Go(c.follow)
	}
	err := c.wait(ctx, &c.home.progressed, 0, func() bool { return c.home.registration != 0 || c.home.refusal != nil })
	if err == nil && c.home.registration == 0 {
		return c.home.refusal
	}
	if err == nil && !c.options.Strict {
		err = c.wait(ctx, &c.stream.advanced, 0, func() bool { return c.stream.regional != 0 })
	}
	if err != nil {
		return fmt.Errorf("region %s does not answer; start its nodes: %w", c.home.name(), errors.Join(ctx.Err(), c.home.replicas.lastError()))
	}
	if c.wait(ctx, &c.global.progressed, globalJoinWait, func() bool { return c.global.registration != 0 }) != nil {
		c.options.Log.Warn("the global partition is out of contact; going on with what this region has of it")
	}
	return nil
}

// Users returns whom the client's certificate may act as.
func (c *Client) Users() *namespace.Users { return c.users }

// Confine returns the user whom the servers will take a caller for: nobody, if the certificate does not cover it.
func (c *Client) Confine(caller *namespace.Caller) *namespace.Caller {
	return namespace.Confine(c.users, caller)
}

// Close commits what is queued, and ends the client. It returns an error if any update was ever lost.
func (c *Client) Close() error {
	var leaving sync.WaitGroup
	for _, p := range c.parts {
		leaving.Go(p.leave)
	}
	leaving.Wait()
	err := c.release()
	if lost := c.counters.lostUpdates.Load(); lost > 0 {
		err = errors.Join(err, fmt.Errorf("%d updates were lost before they were committed; the log says why: %w", lost, syscall.EIO))
	}
	return err
}

// Drain returns when all that has been written is durable: in its partition, or else in the journal.
func (c *Client) Drain(ctx context.Context) error {
	c.eventual().awaitMerge(ctx)
	if err := c.eventual().journal.Sync(); err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	return errors.Join(c.home.drain(ctx), c.global.drain(ctx)) // nothing is written back to any other
}

func (c *Client) release() error {
	c.mu.Lock()
	c.stop()
	c.mu.Unlock()
	c.workers.Wait()
	c.peers.Close()
	c.finder.Close()
	return errors.Join(c.blocks.close(), c.cacheDir.close())
}

// spawn runs a job that Close waits for, and reports whether it does. It needs c.mu.
func (c *Client) spawn(job func()) bool {
	if c.life.Err() != nil {
		return false
	}
	c.workers.Go(job)
	return true
}

// wait needs c.mu, and lets go of it while holds is false. A limit of 0 is none.
func (c *Client) wait(ctx context.Context, signal *broadcast.Signal, limit time.Duration, holds func() bool) error {
	var timeout <-chan time.Time
	for !holds() {
		if timeout == nil && limit > 0 {
			timeout = time.After(limit)
		}
		next := signal.Next()
		c.mu.Unlock()
		var err error
		select {
		case <-next:
		case <-timeout:
			err = syscall.ETIMEDOUT
		case <-ctx.Done():
			err = ctx.Err()
		case <-c.life.Done():
			err = syscall.ENOTCONN
		}
		c.mu.Lock()
		if err != nil && !holds() {
			return err
		}
	}
	return nil
}
