// Package blockcache keeps recently used blocks, in memory and optionally on a disk that outlives the process.
// Both tiers are bounded, and what comes from the disk is verified. Blocks are immutable, so nothing
// is ever stale. It is keyed by name alone, and knows nothing of partitions, files or servers.
package blockcache

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"globalfs/datastore/block"
)

const (
	// What a block costs in memory beside its data: the list element and the map's slot.
	entryOverhead = 256
	// Evicted blocks wait for the disk up to this many bytes, on top of MemoryBytes. More are dropped.
	maxSpillBytes = 16 << 20
)

// Options size a cache.
type Options struct {
	MemoryBytes int64
	Dir         string // empty for a cache in memory only
	DiskBytes   int64
	// SharedDir, if set, has up to DiskBytes of public blocks, and may be used by other caches at the same time.
	SharedDir string
	Log       *slog.Logger
}

// Cache is safe for concurrent use.
type Cache struct {
	limit   int64
	disk    *disk   // nil without a directory
	shared  *shared // likewise
	wake    chan struct{}
	spiller sync.WaitGroup

	mu         sync.Mutex
	recent     *simplelru.LRU[block.Name, block.Block]
	bytes      int64
	spilling   map[block.Name]block.Block // evicted, and still to be written
	spillOrder []block.Name
	spillBytes int64
	closed     bool
}

// Open returns a cache with what an earlier one left in the directory. Two can't share a directory.
func Open(o Options) (*Cache, error) {
	recent, err := simplelru.NewLRU[block.Name, block.Block](math.MaxInt, nil)
	if err != nil {
		return nil, err
	}
	c := &Cache{limit: max(o.MemoryBytes, 0), recent: recent, spilling: map[block.Name]block.Block{}, wake: make(chan struct{}, 1)}
	if o.Log == nil {
		o.Log = slog.New(slog.DiscardHandler)
	}
	if o.SharedDir != "" && o.DiskBytes > 0 {
		if c.shared, err = openShared(o.SharedDir, o.DiskBytes, o.Log); err != nil {
			return nil, fmt.Errorf("shared cache %s: %w", o.SharedDir, err)
		}
	}
	if o.Dir == "" || o.DiskBytes <= 0 {
		return c, nil
	}
	if c.disk, err = openDisk(o.Dir, o.DiskBytes, o.Log); err != nil {
		return nil, errors.Join(fmt.Errorf("block cache %s: %w", o.Dir, err), c.Close())
	}
	c.spiller.Go(func() {
		for range c.wake {
			for c.spillOne() {
			}
		}
	})
	return c, nil
}

// Get looks in memory, then on the disk. The caller must not change the block's Data.
func (c *Cache) Get(name block.Name) (block.Block, bool) {
	b, ok := c.InMemory(name)
	if !ok && c.disk != nil {
		if b, ok = c.disk.get(name); ok {
			c.keep(b)
		}
	}
	if !ok && c.shared != nil {
		if b, ok = c.shared.get(name); ok {
			c.keep(b)
		}
	}
	return b, ok
}

// InMemory is Get without the disk.
func (c *Cache) InMemory(name block.Name) (block.Block, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	b, ok := c.recent.Get(name)
	if !ok {
		b, ok = c.spilling[name]
	}
	return b, ok
}

// Contains reports whether Get is likely to succeed. It reads nothing, and does not count as a use.
func (c *Cache) Contains(name block.Name) bool {
	c.mu.Lock()
	_, ok := c.spilling[name]
	ok = ok || c.recent.Contains(name)
	c.mu.Unlock()
	return ok || c.disk != nil && c.disk.contains(name) || c.shared != nil && c.shared.contains(name)
}

// Capacity returns how many bytes of blocks are sure to fit.
func (c *Cache) Capacity() int64 {
	if c.disk == nil {
		return c.limit
	}
	return max(c.limit, c.disk.limit-c.disk.limit/filesPerCache)
}

// LatestOnDisk returns the names of up to so many blocks, the newest last. Call it before anything is added.
func (c *Cache) LatestOnDisk(count int) (names []block.Name) {
	if c.disk != nil {
		for _, file := range c.disk.files {
			names = append(names, file.names...)
		}
	}
	return names[max(0, len(names)-count):]
}

// Add keeps a verified block, and never waits for the disk. It copies the data: a slice may hold on to
// a far larger buffer, which no count of bytes would show.
func (c *Cache) Add(b block.Block) {
	c.mu.Lock()
	_, known := c.recent.Get(b.Name)
	c.mu.Unlock()
	if !known && (c.limit > 0 || c.disk != nil) {
		b.Data = bytes.Clone(b.Data)
		c.keep(b)
	}
}

// Adopt is Add without the copy, for a block whose data has an array to itself.
func (c *Cache) Adopt(b block.Block) { c.keep(b) }

func cost(b block.Block) int64 { return int64(cap(b.Data)) + entryOverhead }

func (c *Cache) keep(b block.Block) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed || c.recent.Contains(b.Name) {
		return
	}
	if c.shared != nil {
		c.shared.offer(b)
	}
	if cost(b) > c.limit {
		c.spill(b)
		return
	}
	c.recent.Add(b.Name, b)
	for c.bytes += cost(b); c.bytes > c.limit; {
		_, oldest, _ := c.recent.RemoveOldest()
		c.bytes -= cost(oldest)
		c.spill(oldest)
	}
}

// spill needs c.mu.
func (c *Cache) spill(b block.Block) {
	if _, queued := c.spilling[b.Name]; queued || c.disk == nil || c.spillBytes+cost(b) > maxSpillBytes {
		return
	}
	c.spilling[b.Name], c.spillOrder = b, append(c.spillOrder, b.Name)
	c.spillBytes += cost(b)
	select {
	case c.wake <- struct{}{}:
	default:
	}
}

func (c *Cache) spillOne() bool {
	c.mu.Lock()
	if len(c.spillOrder) == 0 {
		c.mu.Unlock()
		return false
	}
	b := c.spilling[c.spillOrder[0]]
	c.spillOrder = c.spillOrder[1:]
	c.mu.Unlock()

	c.disk.add(b)

	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.spilling, b.Name)
	c.spillBytes -= cost(b)
	return true
}

// Close writes what is in memory to the disk, for the next Open.
func (c *Cache) Close() error {
	c.mu.Lock()
	wasClosed, held := c.closed, c.recent.Values()
	c.closed, c.bytes = true, 0
	c.recent.Purge()
	c.mu.Unlock()
	if !wasClosed && c.shared != nil {
		c.shared.close()
	}
	if wasClosed || c.disk == nil {
		return nil
	}
	close(c.wake)
	c.spiller.Wait()
	for _, b := range held {
		c.disk.add(b)
	}
	return c.disk.close()
}
