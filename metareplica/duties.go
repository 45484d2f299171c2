package metareplica

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/state"
	"globalfs/partition"
)

const (
	roundInterval = 500 * time.Millisecond
	// A client that is silent for this many rounds, while its ring has a leader, stops being live.
	lapseRounds = int(30 * time.Second / roundInterval)
	// An orphan stays for this many rounds at least.
	orphanRounds = int(5 * time.Second / roundInterval)
	// A move that is undecided for this many rounds is aborted.
	abortRounds = int(10 * time.Second / roundInterval)
	// A vote that has not come back is sent again after this many rounds.
	voteRounds = 4
	// A round sends up to this many full commands to reap.
	reapsPerRound = 8
)

// duties are what ring leaders propose by themselves. All of it may be lost or repeated.
type duties struct {
	*Replica
	round   int
	pasts   map[partition.ID]*past
	moves   map[metawire.MoveID]*moveWatch
	tidying map[partition.ID]tidyWatch
	levels  map[partition.ID]partition.Level
}

type moveWatch struct{ firstSeen, nextVote int }

type proposal struct {
	partition partition.ID
	action    *metawire.Action
}

// RunDuties does the duties until ctx ends.
func (r *Replica) RunDuties(ctx context.Context) {
	d := &duties{Replica: r, moves: map[metawire.MoveID]*moveWatch{}, tidying: map[partition.ID]tidyWatch{}, levels: map[partition.ID]partition.Level{}}
	d.pasts = map[partition.ID]*past{partition.Global: {}, r.config.Self.Region: {}}
	for nextRound := r.clock.Now().Add(roundInterval); ctx.Err() == nil; {
		voted := r.voted.Next()
		d.proposeAll(d.driveMoves())
		d.proposeAll(d.tendTransfers())
		r.clock.Wait(ctx, voted, nextRound)
		if now := r.clock.Now(); !now.Before(nextRound) {
			d.round, nextRound = d.round+1, now.Add(roundInterval)
			r.gossip.flush()
			d.tendRoom()
			d.proposeAll(d.tendClients())
		}
	}
}

func (d *duties) proposeAll(proposals []proposal) {
	for _, p := range proposals {
		_ = d.propose(p.partition, p.action) // a later round finds what is still to do
	}
}

func (d *duties) driveMoves() (proposals []proposal) {
	d.mu.RLock()
	undecided := d.machine.Undecided()
	d.mu.RUnlock()
	maps.DeleteFunc(d.moves, func(id metawire.MoveID, _ *moveWatch) bool { _, still := undecided[id]; return !still })
	for _, id := range slices.Sorted(maps.Keys(undecided)) {
		if d.moves[id] == nil {
			d.moves[id] = &moveWatch{firstSeen: d.round}
		}
		switch watch, vote := d.moves[id], undecided[id]; {
		case d.round-watch.firstSeen > abortRounds && d.leads(partition.Global):
			proposals = append(proposals, proposal{partition.Global, &metawire.Action{AbortMove: &metawire.Abort{Move: id}}})
		case vote != nil && d.round >= watch.nextVote && d.leads(d.config.Self.Region) && !d.wouldDropLocks(id):
			watch.nextVote = d.round + voteRounds
			proposals = append(proposals, proposal{partition.Global, &metawire.Action{Vote: vote}})
		}
	}
	return proposals
}

func (d *duties) tendClients() (proposals []proposal) {
	d.mu.RLock()
	defer d.mu.RUnlock()
	d.contacts.forgetStrangers(func(key contactKey) bool {
		p := d.machine.Partition(key.partition)
		return p != nil && p.Client(key.client) != nil
	})
	for _, p := range []*state.Partition{d.machine.Global, d.machine.Local} {
		if d.hasLeader(p.ID()) {
			d.contacts.sawLeader(p.ID())
		}
		elsewhere := d.openElsewhere(p)
		d.pasts[p.ID()].add(p)
		reap := &metawire.Reap{Through: d.pasts[p.ID()].reapable(elsewhere.seen), Keep: elsewhere.open}
		actions := d.review(p, reap)
		if d.leads(p.ID()) {
			for range reapsWanted(p, reap) {
				actions = append(actions, &metawire.Action{Reap: reap})
			}
		}
		for _, action := range actions {
			proposals = append(proposals, proposal{p.ID(), action})
		}
	}
	return proposals
}

func reapsWanted(p *state.Partition, reap *metawire.Reap) int {
	count, full := p.Reapable(reap)
	if full {
		return reapsPerRound
	}
	return min(count, 1)
}

// review finds the clients whose liveness has changed, and narrows reap to what the live ones allow.
func (d *duties) review(p *state.Partition, reap *metawire.Reap) (actions []*metawire.Action) {
	leading := d.leads(p.ID())
	d.contacts.mu.Lock()
	defer d.contacts.mu.Unlock()
	for c := range p.Clients() {
		k := d.contacts.of(p.ID(), c.Who.Client)
		heardLately := k.seen > 0 && d.contacts.since(k.heardAt) < 2*roundInterval
		k.unheardRounds++
		k.silentRounds++
		if !leading {
			k.silentRounds = 0
			continue
		}
		if live := c.Live && k.silentRounds <= lapseRounds || heardLately; live != c.Live {
			actions = append(actions, &metawire.Action{Liveness: &metawire.Liveness{Client: c.Who.Client, Live: live}})
		}
		if c.Live || heardLately {
			reap.Through, reap.Keep = min(reap.Through, k.seen), append(reap.Keep, k.open...)
		}
	}
	slices.Sort(reap.Keep)
	slices.SortFunc(actions, func(a, b *metawire.Action) int { return cmp.Compare(a.Liveness.Client, b.Liveness.Client) })
	return actions
}
