package clientcore

import (
	"context"
	"syscall"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
	"globalfs/partition/cue"
)

const listPage = 1024

// Listing is a page of a directory.
type Listing struct {
	Dir     Attr
	Entries []namespace.Entry // sorted by name
	More    bool
}

// List returns the entries whose names sort after the given one. Going on from the last name of each
// page skips and repeats nothing, however the directory changes.
func (c *Client) List(ctx context.Context, ref Ref, after string) (Listing, error) {
	list := (*part).list
	if isEventual(ctx, ref) {
		return c.eventual().list(ctx, ref, after)
	} else if cue.From(ctx).Eventual {
		list = (*part).listEventually
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for route := c.routeTo(ref); ; {
		var page Listing
		p, err := c.part(route.at)
		if err == nil {
			page, err = list(p, ctx, ref.Ino, after)
		}
		again, err := route.afterRead(page.Dir.Inode, err)
		switch {
		case err != nil:
			return Listing{}, err
		case again:
		case !namespace.IsDir(page.Dir.Inode):
			return Listing{}, syscall.ENOTDIR
		default:
			return page, nil
		}
	}
}

func (p *part) list(ctx context.Context, dir namespace.Ino, after string) (Listing, error) {
	var page Listing
	q := listQuery(dir, after, &page)
	if err := p.client.catchUp(ctx); err != nil {
		return Listing{}, err
	}
	// A replica's page lacks what was queued before this call, unless that has committed.
	var queued int64
	if p.cache != nil {
		queued = p.cache.dirtyUntil(dir)
	}
	for {
		if inode := q.answer(p.cache); inode != nil {
			page.Dir = Attr{inode, p.id, true}
			return page, nil
		}
		current := p.queue.committed >= queued
		reply, err := p.fetch(ctx, &q.request)
		switch {
		case err != nil:
			return Listing{}, err
		case current && reply.Record == nil:
			return Listing{}, syscall.ESTALE
		case current:
			return listingOf(reply, p.id), nil
		}
		if n := p.cache.get(dir); n == nil || !n.isComplete() {
			if err := p.drainTo(ctx, queued); err != nil {
				return Listing{}, err
			}
		}
	}
}

// listQuery fills a page from a cache that has the whole directory.
func listQuery(dir namespace.Ino, after string, page *Listing) *query {
	return &query{request: metawire.ReadRequest{Want: metawire.Want_ENTRIES, Ino: dir, Name: after}, look: func(source *cache, n *node) bool {
		if !n.isComplete() {
			return false
		}
		for entry := range source.entries.After(dir, after) {
			if page.More = len(page.Entries) == listPage; page.More {
				break
			} else if entry.Ino != 0 {
				page.Entries = append(page.Entries, entry)
			}
		}
		return true
	}}
}

func listingOf(reply *metawire.ReadReply, in partition.ID) Listing {
	page := Listing{Dir: Attr{reply.Record.Inode, in, false}, More: reply.More}
	for _, entry := range reply.Record.Entries {
		page.Entries = append(page.Entries, *entry)
	}
	return page
}
