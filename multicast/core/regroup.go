package core

import (
	"cmp"
	"slices"

	"go.etcd.io/raft/v3"
	"go.etcd.io/raft/v3/raftpb"
	"go.etcd.io/raft/v3/tracker"

	"globalfs/multicast/raftlog"
)

// regroup is how a leader brings its ring's members to those of the layout, one change at a time.
// A new replica learns before it votes, and votes before any other stops. No change leaves the ring
// without a majority that is in contact.
type regroup struct {
	wanted raftlog.Members
	rest   int    // ticks until the next look
	commit uint64 // at the last look
}

func (g *ring) tickRegroup() {
	r := &g.regroup
	if r.rest = max(r.rest-1, 0); r.rest > 0 || !g.leads() || g.members.Equal(r.wanted) {
		return
	}
	// An earlier leader knew a later layout, whose changes this one would undo.
	if r.wanted.Version < g.members.Version || len(r.wanted.Voters) == 0 {
		return
	}
	id, next := g.nextMembers()
	r.rest, r.commit = 1, g.state.Commit
	switch {
	case id == g.self:
		g.giveWay()
	case id != 0:
		// Raft makes it an empty entry if an earlier change is not yet applied.
		next.Version, r.rest = r.wanted.Version, timings[g.which].barrierRetry
		g.step(&raftpb.Message{Type: raftpb.MsgProp.Enum(), From: &g.self, Entries: []*raftpb.Entry{changeEntry(id, next)}})
	}
}

// nextMembers returns the replica whose standing should change next, or 0, and the members after that.
func (g *ring) nextMembers() (uint64, raftlog.Members) {
	now, wanted := g.members, g.regroup.wanted
	for _, id := range slices.Concat(wanted.Voters, wanted.Learners) {
		if !now.Has(id) {
			return id, withStanding(now, id, false, true)
		}
	}
	var rising, falling []uint64
	for _, id := range now.Learners {
		if !wanted.Has(id) {
			return id, withStanding(now, id, false, false)
		} else if wanted.Votes(id) && g.inContact(id) {
			rising = append(rising, id)
		}
	}
	for _, id := range now.Voters {
		if !wanted.Votes(id) {
			falling = append(falling, id)
		}
	}
	// The votes stay spread as well as they can. The leader goes last.
	layout := g.replica.layout
	slices.SortStableFunc(rising, func(a, b uint64) int { return cmp.Compare(layout.votesBeside(now, a), layout.votesBeside(now, b)) })
	for _, id := range rising {
		if next := withStanding(now, id, true, true); g.hasCaughtUp(id) && g.maySwitchTo(next) {
			return id, next
		}
	}
	waits := layout.awaits(g.which, g.self) || slices.ContainsFunc(wanted.Voters, func(id uint64) bool {
		return !now.Votes(id) && (!g.inContact(id) || !g.hasCaughtUp(id))
	})
	if waits {
		falling = slices.DeleteFunc(falling, g.isCurrent)
	}
	slices.SortStableFunc(falling, func(a, b uint64) int { return cmp.Compare(g.keepOrder(a), g.keepOrder(b)) })
	for _, id := range falling {
		if next := withStanding(now, id, false, wanted.Has(id)); g.maySwitchTo(next) {
			return id, next
		}
	}
	return 0, now
}

// isCurrent is false of a voter that can never vote again, as its node has another disk or is gone.
func (g *ring) isCurrent(id uint64) bool { return g.replica.layout.current[id] }

func (g *ring) keepOrder(id uint64) int {
	switch {
	case id == g.self:
		return 2
	case g.inContact(id):
		return 1
	}
	return 0
}

func withStanding(m raftlog.Members, id uint64, votes, stays bool) raftlog.Members {
	is := func(other uint64) bool { return other == id }
	m.Voters, m.Learners = slices.DeleteFunc(slices.Clone(m.Voters), is), slices.DeleteFunc(slices.Clone(m.Learners), is)
	if votes {
		m.Voters = append(m.Voters, id)
	} else if stays {
		m.Learners = append(m.Learners, id)
	}
	slices.Sort(m.Voters)
	slices.Sort(m.Learners)
	return m
}

// maySwitchTo also keeps a region from getting a majority on the way, as its loss would then lose commits.
func (g *ring) maySwitchTo(next raftlog.Members) bool {
	layout, reached := g.replica.layout, 0
	for _, id := range next.Voters {
		if g.inContact(id) {
			reached++
		}
	}
	endangers := layout.outlivesARegion(g.regroup.wanted) && layout.isLopsided(next) && !layout.isLopsided(g.members)
	return 2*reached > len(next.Voters) && !endangers
}

func (g *ring) inContact(id uint64) bool {
	return id == g.self || g.heardWithin(id, timings[g.which].timeout)
}

func (g *ring) hasCaughtUp(id uint64) (yes bool) {
	g.raft.WithProgress(func(member uint64, _ raft.ProgressType, p tracker.Progress) {
		yes = yes || member == id && p.State == tracker.StateReplicate && p.Match >= max(g.regroup.commit, g.members.Index)
	})
	return yes
}

// giveWay hands the ring to a voter that stays, which then removes this one.
func (g *ring) giveWay() {
	for _, id := range g.regroup.wanted.Voters {
		if g.members.Votes(id) && g.inContact(id) && g.hasCaughtUp(id) {
			g.raft.TransferLeader(id)
			g.regroup.rest = 2 * timings[g.which].timeout
			return
		}
	}
}

// SetLayout says which members the rings should have. Layouts must come in the order of their versions.
// One that adds a region must come before Applied reports the global entry that made it.
func (r *Replica) SetLayout(layout Layout) {
	r.input(func() {
		r.layout = layout
		r.relay.setRegions(layout)
		for _, g := range r.rings {
			g.regroup.wanted = layout.Members(g.which, g.self)
			g.setMembers(g.members)
		}
	})
}

// Members returns those of a ring, and whether they are the ones that the layout asks for.
func (r *Replica) Members(ring Ring) (members raftlog.Members, settled bool) {
	g := r.rings[ring]
	return g.members, g.members.Equal(g.regroup.wanted)
}

// MembersAfter returns members of the regional ring that are no older than a checkpoint, if it knows such.
func (r *Replica) MembersAfter(checkpoint Index) (raftlog.Members, bool) {
	return r.rings[Regional].members, r.merged.Regional >= checkpoint
}
