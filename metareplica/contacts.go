package metareplica

import (
	"context"
	"maps"
	"sync"
	"time"

	"globalfs/internal/base/broadcast"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/metarpc"
	"globalfs/metareplica/namespace"
	"globalfs/metareplica/state"
	"globalfs/partition"
)

const (
	// A holder that has been silent for this long is doubted, and after a further doubtLimit out of
	// contact. The second wait covers the case that it was this replica that could not hear.
	silenceLimit = 2 * time.Second
	doubtLimit   = time.Second
	// A ring without a leader for this long is out of contact.
	leaderlessLimit = 3 * time.Second
	// What is known of a silent client that is not registered is dropped after this long.
	strangerLimit = 10 * time.Second
)

type contactKey struct {
	partition partition.ID
	client    metawire.ClientID
}

// contact is what this replica has heard of one client in one partition.
type contact struct {
	seen  int64
	open  []namespace.Ino
	stamp int64
	// registeredIn is empty for a client of a release that does not tell.
	registeredIn []int16
	heardAt      time.Time
	doubtedAt    time.Time
	missed       int64 // an index it failed to acknowledge in time; it is out of contact until it has
	// silentRounds counts the leader's rounds of duties rather than time, which passes in a pause too.
	silentRounds int
	// unheardRounds counts this replica's own, whether it leads or not.
	unheardRounds int
}

// contacts is soft state: safety never rests on it.
type contacts struct {
	clock   Clock
	mu      sync.Mutex
	known   map[contactKey]*contact
	ledAt   map[partition.ID]time.Time // when each ring was last seen to have a leader
	started time.Time
	heard   broadcast.Signal
}

func newContacts(clock Clock) *contacts {
	return &contacts{clock: clock, known: map[contactKey]*contact{}, ledAt: map[partition.ID]time.Time{}, started: clock.Now()}
}

func (c *contacts) since(then time.Time) time.Duration { return c.clock.Now().Sub(then) }

// of needs c.mu.
func (c *contacts) of(id partition.ID, client metawire.ClientID) *contact {
	key := contactKey{id, client}
	if c.known[key] == nil {
		c.known[key] = &contact{heardAt: c.clock.Now()}
	}
	return c.known[key]
}

func (c *contacts) hear(reports ...*metawire.Report) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, report := range reports {
		k := c.of(partition.ID(report.Partition), report.Client)
		k.heardAt, k.doubtedAt, k.silentRounds, k.unheardRounds = c.clock.Now(), time.Time{}, 0, 0
		if report.Seen >= k.seen {
			k.seen, k.open, k.stamp, k.registeredIn = report.Seen, report.Open, report.Stamp, report.RegisteredIn
		}
	}
	c.heard.Send()
}

func (c *contacts) seen(id partition.ID, client metawire.ClientID) int64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.of(id, client).seen
}

func (c *contacts) sawLeader(id partition.ID) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.ledAt[id] = c.clock.Now()
}

func (c *contacts) leaderless(id partition.ID) time.Duration {
	c.mu.Lock()
	defer c.mu.Unlock()
	return min(c.since(c.ledAt[id]), c.since(c.started))
}

// mayAnswer reports whether a recall of what the holder holds can be expected to succeed.
func (c *contacts) mayAnswer(id partition.ID, holder metawire.ClientID) bool {
	if c.leaderless(id) > leaderlessLimit {
		return false
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	k := c.of(id, holder)
	if c.since(k.heardAt) < silenceLimit {
		return true
	}
	if k.doubtedAt.IsZero() {
		k.doubtedAt = c.clock.Now()
	}
	return c.since(k.doubtedAt) < doubtLimit
}

// eachLive needs the replica's lock, and visits what has been heard of a partition's live clients.
func (c *contacts) eachLive(p *state.Partition, visit func(*contact)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for client := range p.Clients() {
		if client.Live {
			visit(c.of(p.ID(), client.Who.Client))
		}
	}
}

// forgetStrangers needs the replica's lock, for isRegistered.
func (c *contacts) forgetStrangers(isRegistered func(contactKey) bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	maps.DeleteFunc(c.known, func(key contactKey, k *contact) bool {
		return c.since(k.heardAt) > strangerLimit && !isRegistered(key)
	})
}

// awaitVisible returns when every follower in contact, but the origin, has acknowledged the index.
func (r *Replica) awaitVisible(ctx context.Context, id partition.ID, index int64, origin metawire.ClientID) {
	for deadline := r.clock.Now().Add(metarpc.VisibilityWait); ; {
		heard := r.contacts.heard.Next()
		if r.laggards(id, index, origin, false) == 0 {
			return
		}
		if !r.clock.Wait(ctx, heard, deadline) {
			break
		}
	}
	if ctx.Err() != nil {
		return
	}
	if count := r.laggards(id, index, origin, true); count > 0 {
		r.config.Log.Warn("mounts are out of contact", "partition", r.config.Cluster.Now().PartitionName(id), "count", count)
	}
}

// laggards counts the followers that an update waits for. With giveUp, they are out of contact from now on.
func (r *Replica) laggards(id partition.ID, index int64, origin metawire.ClientID, giveUp bool) (count int) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	r.contacts.mu.Lock()
	defer r.contacts.mu.Unlock()
	for c := range r.machine.Partition(id).Clients() {
		if !c.Who.Follows || c.Who.Client == origin || c.Registration > index {
			continue
		}
		k := r.contacts.of(id, c.Who.Client)
		if k.seen < index && k.seen >= k.missed && (c.Live || k.seen > 0 && r.contacts.since(k.heardAt) < silenceLimit) {
			if count++; giveUp {
				k.missed = index
			}
		}
	}
	return count
}
