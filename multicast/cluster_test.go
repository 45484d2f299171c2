package multicast

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"testing"
)

func withPrefix(prefix string, payloads []string) []string {
	return slices.DeleteFunc(slices.Clone(payloads), func(p string) bool { return !strings.HasPrefix(p, prefix) })
}

func TestRegionsShareGlobalPayloadsAndKeepTheirOwn(t *testing.T) {
	members := newCluster(t, 3, 1, 1) // two of the first region are learners of the global ring
	start(members...)
	for _, m := range members {
		m.commit(Global, "global from "+m.settings.Self.Name)
		m.commit(Regional, "local from "+m.settings.Self.Name)
	}
	agree(members[:3]...)
	eventually(t, "all have the same global payloads", func() bool {
		want := withPrefix("global", members[4].journal.contents())
		return !slices.ContainsFunc(members, func(m *member) bool { return !slices.Equal(withPrefix("global", m.journal.contents()), want) })
	})
	if got := slices.Compact(withPrefix("local", members[3].journal.contents())); !slices.Equal(got, []string{"local from n4"}) {
		t.Errorf("the second region delivered %q", got)
	}
}

func TestWritesResumeAfterTheLeadersDeath(t *testing.T) {
	members := newCluster(t, 3)
	start(members...)
	members[0].commit(Regional, "before")
	leader, others := leaderOf(Regional, members...)
	stop(leader)
	others[0].commit(Regional, "regional after")
	others[1].commit(Global, "global after")
	start(leader)
	agree(members...)
	if !leader.journal.has("before") || !leader.journal.has("global after") {
		t.Errorf("the old leader has %q", leader.journal.contents())
	}
}

func TestALaggingReplicaGetsACheckpoint(t *testing.T) {
	members := newCluster(t, 3)
	start(members[:2]...)
	members[0].commit(Regional, strings.Repeat("large", chunkBytes/2)) // so that it takes several chunks
	eventually(t, "both logs are trimmed", func() bool {
		members[0].commit(Global, strings.Repeat("g", 1<<20+len(members[0].journal.contents())))
		return !slices.ContainsFunc(members[:2], func(m *member) bool { return m.firstIndex(Regional) == 1 || m.firstIndex(Global) == 1 })
	})
	late := members[2]
	start(late)
	late.commit(Global, "after")
	agree(members...)
	eventually(t, "it skips the global entries that are trimmed", func() bool { return late.firstIndex(Global) > 1 })
	stop(late)
	if late.journal.restores == 0 {
		t.Error("it caught up without a checkpoint")
	}
	start(late)
	agree(members...)
}

func TestTheGlobalLogWaitsForAnAbsentRegion(t *testing.T) {
	members := newCluster(t, 1, 1, 1)
	start(members...)
	absent := members[2]
	absent.commit(Global, "first")
	stop(absent)
	had := absent.Status().Global.Commit
	members[0].commitMany(Global, "missed", 60)
	if first := members[0].firstIndex(Global); first > had+1 {
		t.Errorf("the global log starts at %d, though a region has relayed at most %d", first, had)
	}
	start(absent)
	agree(members...)
	for _, m := range members {
		eventually(t, "the global log is trimmed", func() bool { return m.firstIndex(Global) > had+30 })
	}
}

func TestARegionRestartsAndWorksAlone(t *testing.T) {
	members := newCluster(t, 1, 1, 3)
	start(members...)
	region := members[2:]
	region[0].commit(Global, "global")
	agree(region...)
	stop(members[:2]...)
	for _, m := range region { // one voter of the global ring, and two learners
		eventually(t, "the global leader counts as lost", func() bool { return errors.Is(m.Propose(Global, nil), ErrNoLeader) })
	}
	stop(region...)

	start(region[0])
	eventually(t, "what was committed is applied without a quorum", func() bool { return region[0].journal.has("global") })
	start(region[1:]...)
	region[1].commit(Regional, "alone")
	agree(region...)
}

func TestTheGlobalLeaderReturnsToTheFirstRegion(t *testing.T) {
	members := newCluster(t, 1, 1, 1)
	start(members[1:]...)
	members[1].commit(Global, "away")
	start(members[0])
	eventually(t, "the first region leads", func() bool { return members[2].Status().Global.Leader == members[0].settings.Self.ID })
	members[2].commit(Global, "back")
	agree(members...)
}

func TestBarriersCoverWhatWasCommitted(t *testing.T) {
	members := newCluster(t, 3)
	start(members...)
	members[0].commit(Global, "payload")
	applied := members[0].journal.position()
	leader, others := leaderOf(Regional, members...)
	stop(leader) // so that some barriers meet an election
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	var callers sync.WaitGroup
	for i := range 40 {
		callers.Go(func() {
			ring := Ring(i % 2)
			want := [2]Index{applied.Regional, applied.Global}[ring]
			if index, err := others[i/2%2].Barrier(ctx, ring); err != nil || index < want {
				t.Errorf("a %s barrier gave %d, %v; want at least %d", ring, index, err, want)
			}
		})
	}
	callers.Wait()
}

func TestTheLargestPayloadPassesThroughAFollower(t *testing.T) {
	members := newCluster(t, 2)
	for _, m := range members {
		m.settings.Tick, m.settings.CheckpointBytes = 0, 1<<30
	}
	start(members...)
	_, others := leaderOf(Global, members...)
	others[0].commit(Global, strings.Repeat("x", MaxPayload))
	agree(members...)
	if err := others[0].Propose(Global, make([]byte, MaxPayload+1)); err == nil {
		t.Error("a larger payload was accepted")
	}
}
