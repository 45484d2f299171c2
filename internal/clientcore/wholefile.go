package clientcore

import (
	"context"
	"errors"
	"syscall"

	"golang.org/x/sync/errgroup"

	"globalfs/datastore/block"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition/cue"
)

const (
	// A whole file is fetched in steps of about this many bytes, and so many steps or lookups at once.
	wholeStep     = 1 << 20
	wholeParallel = 32
	// The extents are looked at this many at a time, under the client's mutex.
	wholeExtents = 1024
	// About what a cached entry and its inode weigh.
	wholeEntryBytes = 1024
)

// FetchWhole follows an open. Under the cue WholeFile it fills the caches with a file's blocks, or with a
// directory's entries and their attributes, as far as those have room. It waits for that unless the time is
// limited; the fetch then goes on while the file is open. A failure is left for the reads to meet.
func (f *File) FetchWhole(ctx context.Context, attr Attr) {
	c, cues := f.client, cue.From(ctx)
	if !cues.WholeFile || c.options.NoCache {
		return
	}
	fetch := f.fetchBlocks
	if namespace.IsDir(attr.Inode) {
		if fetch = f.fetchEntries; !c.Follows(attr.Partition) && !cues.Eventual {
			return // nothing of it could be kept
		}
	}
	run := func(ctx context.Context) {
		steps, ctx := errgroup.WithContext(ctx)
		steps.SetLimit(wholeParallel)
		fetch(ctx, steps)
		_ = steps.Wait()
	}
	if cues.MaxTime == 0 && !cues.Eventual {
		run(ctx)
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.spawn(func() { run(cue.With(c.life, cues)) })
}

func (f *File) stillWanted(ctx context.Context) bool {
	f.client.mu.Lock()
	open := f.open.files[f]
	f.client.mu.Unlock()
	return open && ctx.Err() == nil
}

// wholeBytes is half of the block cache. Fetching more would push out the file's own start, or all else.
func (c *Client) wholeBytes() int64 {
	if c.options.CacheDir != "" {
		return max(c.options.MemoryBytes/8*3, c.options.DiskBytes) / 2
	}
	return c.options.MemoryBytes / 8 * 3 / 2
}

func (f *File) fetchBlocks(ctx context.Context, steps *errgroup.Group) {
	c := f.client
	steps.SetLimit(int(min(wholeParallel, max(2, c.options.MemoryBytes/16/wholeStep)))) // what is on its way is in no cache
	for offset, room := int64(0), c.wholeBytes(); room > 0; {
		extents, attr, err := f.extentsFrom(ctx, offset)
		if err != nil || len(extents) == 0 {
			return
		}
		var names []block.Name
		var bytes int64
		for i, extent := range extents {
			if _, provisional := runOf(extent.Block); !provisional && !c.blocks.cache.Contains(extent.Block) {
				names, bytes = append(names, extent.Block), bytes+int64(extent.BlockOffset)+extent.Length
			}
			offset, room = extent.End(), room-int64(extent.BlockOffset)-extent.Length
			if bytes < wholeStep && i < len(extents)-1 && room > 0 {
				continue
			}
			step := names
			steps.Go(func() error {
				_, err := c.blocks.gather(ctx, attr.Partition, step, false)
				return err
			})
			if names, bytes = nil, 0; room <= 0 || !f.stillWanted(ctx) {
				return
			}
		}
	}
}

// extentsFrom returns some of the extents that follow an offset, and none only at the file's end.
func (f *File) extentsFrom(ctx context.Context, offset int64) (extents []namespace.Extent, attr Attr, err error) {
	q := &query{request: metawire.ReadRequest{Want: metawire.Want_EXTENTS, Offset: offset}}
	q.look = func(source *cache, n *node) bool {
		extents = nil
		for extent := range source.extents.Overlapping(f.ino, offset, n.inode.Size) {
			if extent.Block == unknownBlock {
				q.request.Offset = max(offset, extent.Offset)
				return len(extents) > 0
			}
			if extents = append(extents, extent); len(extents) == wholeExtents {
				break
			}
		}
		return true
	}
	attr, err = f.client.view(ctx, f.Ref(), q)
	return extents, attr, err
}

func (f *File) fetchEntries(ctx context.Context, steps *errgroup.Group) {
	c := f.client
	for after, room := "", c.options.MemoryBytes/8/2/wholeEntryBytes; room > 0 && f.stillWanted(ctx); {
		page, err := c.List(ctx, f.Ref(), after)
		if err != nil {
			return
		}
		dir := page.Dir.Ref()
		for _, entry := range page.Entries {
			after, room = entry.Name, room-1
			if c.hasChild(dir, entry.Ino) || ctx.Err() != nil {
				continue
			}
			steps.Go(func() error {
				if _, _, err := c.Lookup(ctx, dir, entry.Name); !errors.Is(err, syscall.ENOENT) {
					return err
				}
				return nil
			})
		}
		if !page.More {
			return
		}
	}
}

// hasChild reports whether an inode is cached, or else the stub that shows it to be in another partition.
func (c *Client) hasChild(dir Ref, ino namespace.Ino) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	p := c.parts[dir.Partition]
	return p.cache != nil && p.cache.get(ino) != nil
}
