package clientcore

import (
	"context"
	"errors"
	"math"
	"syscall"
	"time"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/metarpc"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
	"globalfs/partition/cue"
)

// query is one read. Its look answers from a cache, or returns false if that lacks something; it may
// then change the request to ask for just that.
type query struct {
	request metawire.ReadRequest
	look    func(source *cache, n *node) bool
}

// view answers a query about an inode, wherever it has moved. Look runs under the client's mutex.
func (c *Client) view(ctx context.Context, ref Ref, q *query) (Attr, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	q.request.Ino = ref.Ino
	view := (*part).view
	if cue.From(ctx).Eventual {
		view = (*part).viewEventually
	}
	for route := c.routeTo(ref); ; {
		var attr Attr
		p, err := c.part(route.at)
		if err == nil {
			attr, err = view(p, ctx, q)
		}
		again, err := route.afterRead(attr.Inode, err)
		if err != nil {
			return Attr{}, err
		} else if !again {
			return attr, nil
		}
	}
}

func (p *part) view(ctx context.Context, q *query) (Attr, error) {
	for {
		if err := p.client.catchUp(ctx); err != nil {
			return Attr{}, err
		}
		if inode := q.answer(p.cache); inode != nil {
			return Attr{inode, p.id, true}, nil
		}
		overlaid := p.cache != nil && p.cache.dirtyUntil(q.request.Ino) != 0
		request := q.request
		reply, err := p.fetch(ctx, &request)
		if err != nil {
			return Attr{}, err
		}
		if inode := q.answer(p.cache); inode != nil {
			return Attr{inode, p.id, true}, nil
		}
		if overlaid {
			continue // the reply alone lacks this client's queued commands
		}
		if reply.Record == nil {
			return Attr{}, syscall.ESTALE
		}
		scratch := newCache(math.MaxInt64, nil)
		scratch.install(&request, reply, 0)
		if inode := q.answer(scratch); inode != nil {
			return Attr{inode, p.id, false}, nil
		}
	}
}

func (q *query) answer(source *cache) *namespace.Inode {
	if source == nil {
		return nil
	}
	n := source.get(q.request.Ino)
	if n == nil {
		return nil
	}
	if _, away := namespace.Away(n.inode); away || q.look == nil || q.look(source, n) {
		return n.inode
	}
	return nil
}

// fetch reads from a replica, and caches what it may. It needs the client's mutex, and lets go of it meanwhile.
func (p *part) fetch(ctx context.Context, request *metawire.ReadRequest) (*metawire.ReadReply, error) {
	c := p.client
	var sentAt uint64
	if p.cache != nil {
		if n := p.cache.nodes[request.Ino]; n != nil && n.stale {
			if err := p.drainTo(ctx, n.ticket); err != nil {
				return nil, err
			}
			p.cache.invalidate(request.Ino)
		}
		sentAt = p.cache.beginFetch()
		defer p.cache.endFetch()
	}
	request.Partition, request.Client, request.Vector = int16(p.id), c.id, c.vector
	request.Barrier, request.Strict = !p.followed, c.options.Strict
	request.Impatient = p.contact.stalled && cue.From(ctx).Eventual // no recall would commit

	c.mu.Unlock()
	reply, err := p.read(ctx, request)
	c.mu.Lock()
	if err != nil {
		return nil, err
	}
	if p.isFar() || cue.From(ctx).Eventual {
		p.learn(request, reply)
	}
	c.takeIn(p, reply.Progress)
	if err := c.catchUp(ctx); err != nil {
		return nil, err
	}
	if p.cache != nil && reply.Record != nil && !reply.Unsure {
		p.cache.install(request, reply, sentAt)
	}
	return reply, nil
}

func (p *part) read(ctx context.Context, request *metawire.ReadRequest) (*metawire.ReadReply, error) {
	defer noteWait(ctx, forReplica, p.name(), time.Now())
	for start := time.Now(); time.Since(start) < busyPatience; {
		p.client.counters.reads.Add(1)
		reply, err := ask(ctx, p.replicas, metarpc.Read, request, 2*metarpc.ReadWait)
		if err != nil {
			return nil, err
		}
		if reply.Denied {
			return nil, syscall.EACCES
		} else if !reply.Again {
			return reply, p.client.reachOwnRegion(ctx, p, reply.Progress)
		}
	}
	return nil, syscall.ETIMEDOUT
}

// GetAttr returns an inode's attributes.
func (c *Client) GetAttr(ctx context.Context, ref Ref) (Attr, error) {
	if isEventual(ctx, ref) {
		return c.eventual().getAttr(ctx, ref)
	}
	return c.view(ctx, ref, &query{request: metawire.ReadRequest{Want: metawire.Want_INODE}})
}

// Lookup returns a directory, and the inode that a name in it leads to. It checks no permission.
// With ENOENT the directory is returned too. If that is cacheable, so is the name.
func (c *Client) Lookup(ctx context.Context, dirRef Ref, name string) (dir, child Attr, err error) {
	if err := namespace.CheckName(name); err != nil {
		return Attr{}, Attr{}, err
	} else if isEventual(ctx, dirRef) {
		return c.eventual().lookup(ctx, dirRef, name)
	}
	for range maxHops {
		var ino namespace.Ino
		var found *namespace.Inode
		q := &query{request: metawire.ReadRequest{Want: metawire.Want_ENTRY, Name: name}, look: func(source *cache, n *node) bool {
			entry, known := source.entries.Get(n.inode.Ino, name)
			if ino, found = entry.Ino, nil; ino != 0 {
				if cached := source.get(ino); cached != nil {
					found = cached.inode
				}
			}
			return known || n.isComplete() || !namespace.IsDir(n.inode)
		}}
		switch dir, err = c.view(ctx, dirRef, q); {
		case err != nil:
			return Attr{}, Attr{}, err
		case !namespace.IsDir(dir.Inode):
			return Attr{}, Attr{}, syscall.ENOTDIR
		case ino == 0:
			return dir, Attr{}, syscall.ENOENT
		}
		// A reply that was not cached may be behind commands queued for the child.
		if child = (Attr{found, dir.Partition, dir.Cacheable}); found != nil && (dir.Cacheable || c.parts[dir.Partition].cache == nil) {
			home, away := namespace.Away(found)
			if !away {
				return dir, child, nil
			}
			child.Partition = home
		}
		if child, err = c.GetAttr(ctx, Ref{child.Partition, ino}); !errors.Is(err, syscall.ESTALE) {
			return dir, child, err
		}
	}
	return Attr{}, Attr{}, syscall.ESTALE
}

// Cached returns what Lookup would, if the cache has it all and the name is no boundary. It never waits.
func (c *Client) Cached(dir Ref, name string) (Attr, bool) {
	attr, cached := c.cached(dir, name)
	return attr, cached && !c.eventual().overlays(dir, name, attr.Ref())
}

func (c *Client) cached(dir Ref, name string) (Attr, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	p := c.parts[dir.Partition]
	if p == nil || p.cache == nil || c.stream.regional < c.stream.needed || p.cache.get(dir.Ino) == nil {
		return Attr{}, false
	}
	entry, _ := p.cache.entries.Get(dir.Ino, name)
	n := p.cache.get(entry.Ino)
	if n == nil {
		return Attr{}, false
	}
	_, away := namespace.Away(n.inode)
	return Attr{n.inode, p.id, true}, !away
}

// Usage is what statfs tells of a partition.
type Usage struct{ TotalBytes, FreeBytes, Inodes uint64 }

// Usage returns how full a partition is.
func (c *Client) Usage(ctx context.Context, id partition.ID) (Usage, error) {
	if isEventual(ctx) {
		return c.eventual().usage(ctx, id)
	}
	p, err := c.part(id)
	if err != nil {
		return Usage{}, err
	}
	reply, err := p.read(ctx, &metawire.ReadRequest{Partition: int16(id), Client: c.id})
	if err != nil {
		return Usage{}, err
	}
	space, err := c.blocks.store.Usage(ctx, id)
	return Usage{space.TotalBytes, space.FreeBytes, uint64(reply.Inodes)}, blockError(err)
}
