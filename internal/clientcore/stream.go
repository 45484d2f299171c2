package clientcore

import (
	"context"
	"time"

	"globalfs/internal/base/broadcast"
	"globalfs/internal/base/pace"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/metarpc"
	"globalfs/partition"
)

// stream is the client's place in its region's log.
type stream struct {
	// Up to here, all that changed is gone from the caches, the observer's too.
	regional, global int64
	// needed is how far the stream must be before a cache may answer: a reply has shown a change there.
	needed   int64
	advanced broadcast.Signal
}

// follow runs the change stream. Each request acknowledges the reply before it.
func (c *Client) follow() {
	replicas := c.home.replicas
	for failures := 0; c.life.Err() == nil; {
		c.mu.Lock()
		request := &metawire.FollowRequest{
			Client: c.id, Regional: c.stream.regional, GlobalIndex: c.stream.global,
			RegionalStamp: c.home.stamps.oldest(), GlobalStamp: c.global.stamps.oldest(),
			Open: c.openInodes(c.isReportedByStream), RegisteredIn: c.registeredIn,
		}
		c.mu.Unlock()

		peer := replicas.forReading()
		ctx, cancel := context.WithTimeout(c.life, metarpc.FollowWait+nearSlack)
		reply, err := metarpc.Follow.Call(ctx, peer, request)
		cancel()
		if err != nil || reply.Leader == 0 {
			replicas.avoid(peer)
		}
		if err != nil {
			if failures++; failures >= replicas.count() {
				pace.Sleep(c.life, retryDelay)
			}
			continue
		}
		failures = 0
		replicas.noteLeader(reply.Leader)
		c.applyChanges(reply)
		for _, standing := range reply.Standings {
			if p := c.parts[partition.ID(standing.Partition)]; p != nil {
				p.noteStanding(standing)
			}
		}
	}
}

func (c *Client) applyChanges(reply *metawire.FollowReply) {
	c.mu.Lock()
	// From here on, whatever is fetched is at least as new as what is dropped.
	c.vector = c.vector.Advance(c.home.id, reply.Regional).Advance(partition.Global, reply.GlobalIndex)
	changes := c.invalidate(reply)
	c.mu.Unlock()

	if reply.Reset {
		c.options.Observer.Reset()
	} else if len(changes) > 0 {
		c.options.Observer.Changed(changes)
	}

	c.mu.Lock()
	defer c.mu.Unlock()
	c.stream.regional, c.stream.global = reply.Regional, reply.GlobalIndex
	c.stream.advanced.Send()
	if reply.Reset || len(reply.Changes) > 0 {
		c.lockChanged.Send()
	}
}

// invalidate drops what has changed from the client's caches, and returns what the observer must drop.
func (c *Client) invalidate(reply *metawire.FollowReply) (changes []Change) {
	if reply.Reset {
		for _, p := range []*part{c.home, c.global} {
			if p.cache != nil {
				p.cache.invalidateAll()
			}
		}
		for _, o := range c.open {
			o.changed = true
		}
	}
	for _, change := range reply.Changes {
		if p := c.parts[partition.ID(change.Partition)]; p != nil && p.cache != nil {
			p.cache.invalidate(change.Ino)
		}
		if o := c.open[change.Ino]; o != nil {
			o.changed = true
		}
		// The observer has seen its own updates go by. It can't know that one moved a tree out of the stream's sight.
		switch what := change.What; {
		case what == metawire.Own|metawire.Granted:
		case what&metawire.Own != 0:
			moved := what&metawire.Moved != 0
			changes = append(changes, Change{Ino: change.Ino, Data: moved, Names: moved})
		default:
			unseen := what&(metawire.Granted|metawire.Moved) != 0
			changes = append(changes, Change{change.Ino, unseen || what&metawire.ChangedData != 0, unseen || what&metawire.ChangedNames != 0})
		}
	}
	return changes
}

// catchUp needs c.mu, and waits until the caches are as new as all that the client has seen.
func (c *Client) catchUp(ctx context.Context) error {
	needed := c.stream.needed
	if c.stream.regional >= needed {
		return nil
	}
	defer noteWait(ctx, forStream, "", time.Now())
	return c.wait(ctx, &c.stream.advanced, patience, func() bool { return c.stream.regional >= needed })
}

// reachOwnRegion comes before a reply from another region is taken in. It waits until the own region
// has all that the reply depends on, so that a later cut can't leave the client ahead of it.
func (c *Client) reachOwnRegion(ctx context.Context, from *part, progress *metawire.Progress) error {
	c.mu.Lock()
	// The vector may be ahead of the stream, which is what the caches go by.
	known := c.stream.regional >= partition.Vector(progress.Vector).At(c.home.id) && c.stream.global >= partition.Vector(progress.Vector).At(partition.Global)
	if c.options.Strict {
		known = c.vector.Serves(c.home.id, progress.Vector)
	}
	c.mu.Unlock()
	if known || from.replicas == c.home.replicas {
		return nil
	}
	request := &metawire.ReadRequest{Partition: int16(c.home.id), Client: c.id, Vector: progress.Vector}
	reply, err := ask(ctx, c.home.replicas, metarpc.Read, request, metarpc.ReadWait)
	if err == nil {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.takeIn(c.home, reply.Progress)
	}
	return err
}

// takeIn needs c.mu, and makes a reply part of what the client has seen.
func (c *Client) takeIn(from *part, progress *metawire.Progress) {
	c.vector = c.vector.Merge(progress.Vector)
	if from.followed {
		c.stream.needed = max(c.stream.needed, progress.LastChange)
	}
	from.replicas.noteLeader(progress.Leader)
	from.stamps.noteEpoch(progress.Epoch)
}
