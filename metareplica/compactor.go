package metareplica

import (
	"context"
	"encoding/binary"
	"errors"
	"slices"
	"time"

	"globalfs/datastore"
	"globalfs/datastore/block"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/metarpc"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

const (
	// Passes are this far apart, and further with more extents, as each looks at all of them.
	compactInterval   = 30 * time.Second
	intervalPerExtent = 100 * time.Microsecond
	// In the background, a file that has changed lately is left alone unless it has very many extents.
	settledAfter    = time.Minute
	manyExtents     = 4096
	backgroundSpeed = 8 << 20 // bytes read in a second
	blocksAtOnce    = 16
)

// compactor rewrites fragmented files and slivers of blocks. A rewrite only takes effect if the file still has the
// extents that were read, so it needs no lock, and any number of replicas may try.
type compactor struct {
	*Replica
	store *datastore.Client
}

// run has a partition's leader compact it in the background, until ctx ends.
func (c *compactor) run(ctx context.Context) {
	type census struct{ dropped, extents int64 }
	tidyAt := map[partition.ID]census{}
	for wait := compactInterval; c.sleep(ctx, wait); {
		wait = compactInterval
		for _, id := range []partition.ID{c.config.Self.Region, partition.Global} {
			if !c.leads(id) {
				continue
			}
			extents, dropped := c.extentsOf(id)
			now := census{dropped, int64(extents.Len())}
			if wait += time.Duration(now.extents) * intervalPerExtent; now != tidyAt[id] && c.compact(ctx, id, extents, true) {
				tidyAt[id] = now
			}
		}
	}
}

// compactAndExpire compacts at once before it expires garbage, so that the space of slivers returns too.
func (c *compactor) compactAndExpire(ctx context.Context, request *metawire.PartitionRequest) (*metawire.Progress, error) {
	if _, err := c.drain(ctx, request); err != nil {
		return nil, err
	}
	id := partition.ID(request.Partition)
	extents, _ := c.extentsOf(id)
	c.compact(ctx, id, extents, false)
	return c.ExpireGarbage(ctx, request)
}

func (c *compactor) extentsOf(id partition.ID) (extents namespace.Extents, dropped int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	p := c.machine.Partition(id)
	return p.Extents(), p.Dropped()
}

// compact makes one pass, and reports whether it found nothing to do.
func (c *compactor) compact(ctx context.Context, id partition.ID, extents namespace.Extents, background bool) (tidy bool) {
	tidy = true
	var rewritten, bytes int64
	for s := range worthRewriting(extents) {
		tidy = false
		file, stamp := c.rewritable(id, s)
		if file == nil || background && file.Extents < manyExtents && c.clock.Now().Sub(time.Unix(0, file.Ctime)).Abs() < settledAfter {
			continue
		}
		read, err := c.rewrite(ctx, id, s, file, stamp)
		if err == nil {
			rewritten, bytes = rewritten+int64(len(s.extents)), bytes+s.length()
		} else if !errors.Is(err, datastore.ErrMissing) && !errors.Is(err, errShortBlock) { // those are for fsck to report
			if ctx.Err() == nil {
				c.config.Log.Warn("compaction has stopped for now", "partition", c.config.Cluster.Now().PartitionName(id), "error", err)
			}
			break
		}
		if background && (!c.sleep(ctx, time.Duration(read)*time.Second/backgroundSpeed) || !c.leads(id)) {
			break
		}
	}
	if rewritten > 0 {
		c.config.Log.Info("compacted files", "partition", c.config.Cluster.Now().PartitionName(id), "extents", rewritten, "bytes", bytes)
	}
	return tidy
}

// rewritable returns the file, or nil if it is in use or no longer has the stretch.
func (c *compactor) rewritable(id partition.ID, s stretch) (file *namespace.Inode, stamp int64) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	p := c.machine.Partition(id)
	if s.length() > windowBytes || !p.HasExtents(s.file, s.extents) {
		return nil, 0
	}
	return p.Rewritable(s.file), p.Epoch()
}

func (c *compactor) rewrite(ctx context.Context, id partition.ID, s stretch, file *namespace.Inode, stamp int64) (read int, err error) {
	data, read, err := c.read(ctx, id, s)
	if err != nil {
		return read, err
	}
	op := &metawire.Rewrite{Ino: s.file, Stamp: stamp}
	for _, extent := range s.extents {
		op.Before = append(op.Before, extent.Encode())
	}
	var blocks []block.Block
	// Under a key that other files have too, whoever may write to this one could test guesses of their bytes.
	key := block.Key(c.deriveKey(binary.BigEndian.AppendUint64([]byte("file key "), uint64(file.Ino))))
	for done := 0; done < len(data); {
		made := block.New(key, data[done:][:block.Cut(data[done:])]).In(namespace.ClassOf(file))
		extent := namespace.Extent{Offset: s.start() + int64(done), Length: int64(len(made.Data)), Block: made.Name}
		blocks, op.After, done = append(blocks, made), append(op.After, extent.Encode()), done+len(made.Data)
	}
	if err := c.store.Put(ctx, id, datastore.Epoch(stamp), blocks); err != nil {
		return read, err
	}
	if err := c.propose(id, &metawire.Action{Rewrite: op}); err != nil {
		return read, err
	}
	c.await(ctx, &c.applied, metarpc.CommitWait, func() bool {
		p := c.machine.Partition(id)
		return p.Rewritable(s.file) == nil || !p.HasExtents(s.file, s.extents)
	})
	return read, nil
}

var errShortBlock = errors.New("an extent reaches past the end of its block")

// read returns a stretch's bytes, and how many it fetched for them.
func (c *compactor) read(ctx context.Context, id partition.ID, s stretch) (data []byte, fetched int, err error) {
	var names []block.Name
	users := map[block.Name][]namespace.Extent{}
	for _, extent := range s.extents {
		if users[extent.Block] = append(users[extent.Block], extent); len(users[extent.Block]) == 1 {
			names = append(names, extent.Block)
		}
	}
	data = make([]byte, s.length())
	for some := range slices.Chunk(names, blocksAtOnce) {
		blocks, err := c.store.Get(ctx, id, some)
		if err != nil {
			return nil, fetched, err
		}
		for _, b := range blocks {
			fetched += len(b.Data)
			for _, extent := range users[b.Name] {
				if int64(extent.BlockOffset)+extent.Length > int64(len(b.Data)) {
					return nil, fetched, errShortBlock
				}
				copy(data[extent.Offset-s.start():][:extent.Length], b.Data[extent.BlockOffset:])
			}
		}
	}
	return data, fetched, nil
}
