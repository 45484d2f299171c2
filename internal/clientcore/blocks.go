package clientcore

import (
	"context"
	"errors"
	"sync"
	"syscall"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"globalfs/datastore"
	"globalfs/datastore/block"
	"globalfs/internal/base/pace"
	"globalfs/internal/clientcore/blockcache"
	"globalfs/internal/clientcore/swarm"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/metarpc"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

const (
	cachedOwnerKeys = 4096
	// Reading ahead stops while this many blocks are on their way.
	maxFetchingBlocks = 256
)

// blocks is the way to the datastore: through the cache, and with one fetch of a block at a time.
type blocks struct {
	client *Client
	store  *datastore.Client
	cache  *blockcache.Cache // nil if nothing is cached
	keys   *lru.Cache[int32, block.Key]
	public *lru.Cache[namespace.Ino, struct{}]

	cooperation cooperation

	mu sync.Mutex
	// By partition too, so that no read waits for a fetch from another region.
	fetching map[placedBlock]*fetch
}

// placedBlock is a block as one partition stores it.
type placedBlock struct {
	partition partition.ID
	name      block.Name
}

// fetch is one request for blocks. It runs on whether or not anybody still waits.
type fetch struct {
	done   chan struct{}
	blocks map[block.Name][]byte
	err    error
	shared *swarm.Fetch // nil if it goes straight to the servers
}

func openBlocks(c *Client) (*blocks, error) {
	options := c.options
	b := &blocks{client: c, fetching: map[placedBlock]*fetch{}}
	var err error
	if b.keys, err = lru.New[int32, block.Key](cachedOwnerKeys); err != nil {
		return nil, err
	}
	if b.public, err = lru.New[namespace.Ino, struct{}](knownPublicFiles); err != nil {
		return nil, err
	}
	if !options.NoCache {
		// Metadata and queues take as much again. The rest is room for the garbage collector.
		b.cache, err = blockcache.Open(blockcache.Options{
			MemoryBytes: options.MemoryBytes / 8 * 3, Dir: c.cacheDir.blocks(), DiskBytes: options.DiskBytes, SharedDir: options.SharedCacheDir, Log: options.Log,
		})
		if err != nil {
			return nil, err
		}
	}
	b.store = datastore.NewClient(c.cluster, c.region, options.Credentials)
	if err := b.startCooperation(); err != nil {
		return nil, errors.Join(err, b.close())
	}
	return b, nil
}

func (b *blocks) close() error {
	b.stopCooperation()
	if b.store.Close(); b.cache != nil {
		return b.cache.Close()
	}
	return nil
}

func (b *blocks) keep(stored block.Block) {
	if b.cache != nil {
		b.cache.Add(stored)
	}
}

func (b *blocks) ownerKey(ctx context.Context, uid int32) (key block.Key, err error) {
	uid = b.client.Confine(&namespace.Caller{UID: uid}).UID
	if key, known := b.keys.Get(uid); known {
		return key, nil
	}
	reply, err := ask(ctx, b.client.home.replicas, metarpc.OwnerKey, &metawire.KeyRequest{UID: uid}, 0)
	if err == nil {
		copy(key[:], reply.Key)
		b.keys.Add(uid, key)
	}
	return key, err
}

// get returns the bytes of blocks, in order, for a reader that waits for just these.
func (b *blocks) get(ctx context.Context, id partition.ID, names []block.Name) ([][]byte, error) {
	return b.gather(ctx, id, names, true)
}

// gather is get, but only what is urgent leaves the swarm's random order.
func (b *blocks) gather(ctx context.Context, id partition.ID, names []block.Name, urgent bool) ([][]byte, error) {
	data, others := make([][]byte, len(names)), b.swarmFor(ctx)
	var missing []block.Name
	for i, name := range names {
		if b.cache != nil {
			if cached, found := b.cache.Get(name); found {
				if data[i] = cached.Data; others != nil {
					others.Offer(name)
				}
				continue
			}
		}
		missing = append(missing, name)
	}
	if len(missing) == 0 {
		return data, nil
	}
	defer noteWait(ctx, forBlocks, b.client.cluster.Now().PartitionName(id), time.Now())
	fetches := b.request(others, id, missing)
	if urgent {
		b.hurry(fetches)
	}
	for i, name := range names {
		if data[i] != nil {
			continue
		}
		f := fetches[name]
		select {
		case <-f.done:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
		if data[i] = f.blocks[name]; f.err != nil {
			return nil, f.err
		}
	}
	return data, nil
}

// prefetch starts to fetch those of the blocks that are not cached.
func (b *blocks) prefetch(ctx context.Context, id partition.ID, names []block.Name) {
	b.mu.Lock()
	crowded := len(b.fetching) >= maxFetchingBlocks
	b.mu.Unlock()
	if b.cache == nil || crowded {
		return
	}
	var missing []block.Name
	for _, name := range names {
		if !b.cache.Contains(name) {
			missing = append(missing, name)
		}
	}
	b.request(b.swarmFor(ctx), id, missing)
}

// request returns for each block the fetch that brings it.
func (b *blocks) request(others *swarm.Swarm, id partition.ID, names []block.Name) map[block.Name]*fetch {
	if others != nil {
		return b.requestShared(others, id, names)
	}
	fetches := make(map[block.Name]*fetch, len(names))
	own := &fetch{done: make(chan struct{})}
	var wanted []block.Name
	b.mu.Lock()
	for _, name := range names {
		if fetches[name] = b.existing(id, name); fetches[name] == nil {
			b.fetching[placedBlock{id, name}], fetches[name], wanted = own, own, append(wanted, name)
		}
	}
	b.mu.Unlock()
	if len(wanted) > 0 {
		b.client.mu.Lock()
		started := b.client.spawn(func() { b.run(own, id, wanted) })
		b.client.mu.Unlock()
		if !started {
			b.run(own, id, wanted) // fails at once
		}
	}
	return fetches
}

// existing returns the fetch of a block that is on its way, or has arrived since the cache was asked. It needs b.mu.
func (b *blocks) existing(id partition.ID, name block.Name) *fetch {
	f := b.fetching[placedBlock{id, name}]
	if f == nil && b.cache != nil {
		if arrived, found := b.cache.InMemory(name); found {
			f = &fetch{done: make(chan struct{}), blocks: map[block.Name][]byte{name: arrived.Data}}
			close(f.done)
		}
	}
	return f
}

func (b *blocks) run(f *fetch, id partition.ID, names []block.Name) {
	found, err := b.fetch(b.client.life, id, names)
	b.settle(f, id, names, found, err)
}

func (b *blocks) settle(f *fetch, id partition.ID, names []block.Name, found []block.Block, err error) {
	f.blocks, f.err = make(map[block.Name][]byte, len(found)), err
	for _, fetched := range found {
		f.blocks[fetched.Name] = fetched.Data
		b.keep(fetched)
	}
	b.mu.Lock()
	for _, name := range names {
		delete(b.fetching, placedBlock{id, name})
	}
	b.mu.Unlock()
	close(f.done)
}

func (b *blocks) fetch(ctx context.Context, id partition.ID, names []block.Name) (found []block.Block, err error) {
	err = patiently(ctx, func() (err error) {
		found, err = b.store.Get(ctx, id, names)
		return err
	})
	return found, err
}

// patiently makes a call to the datastore, and waits out servers that are restarting.
func patiently(ctx context.Context, call func() error) error {
	for start := time.Now(); ; {
		err := call()
		if !errors.Is(err, datastore.ErrUnavailable) || time.Since(start) > patience || !pace.Sleep(ctx, retryDelay) {
			return blockError(err)
		}
	}
}

func blockError(err error) error {
	switch {
	case err == nil, errors.Is(err, context.Canceled):
		return err
	case errors.Is(err, datastore.ErrNoSpace):
		return errors.Join(syscall.ENOSPC, err)
	case errors.Is(err, datastore.ErrUnavailable):
		return errors.Join(syscall.EHOSTUNREACH, err)
	}
	return errors.Join(syscall.EIO, err)
}
