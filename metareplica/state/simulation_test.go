package state

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"globalfs/internal/wire/metawire"
	"globalfs/partition"
)

const simulatedClients = 3

var seeds = flag.Int("seeds", 8, "how many simulations to run")

// simulation drives a cluster with clients and duties, over a network that loses, repeats and reorders.
type simulation struct {
	*cluster
	random  *rand.Rand
	actors  []*actor
	network []func() // what delivers each message
}

func TestRegionsUnderFaults(t *testing.T) {
	seen, ran := map[string]int{}, 0
	for seed := range uint64(*seeds) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			s := newSimulation(t, seed)
			s.seen = seen
			s.run(2500)
			s.settle()
			ran++
		})
	}
	for _, event := range []string{
		"RENAME", "REMOVE_DIR", "PLACE", "aborted move", "grant", "release", "write-back", "repeat",
		"EARLY", "FENCED", "BUSY", "HELD_BY_SENDER", "ELSEWHERE", "COORDINATE",
		"CHANGED", "transaction in one ring", "coordinated transaction", "refused transaction", "transaction with halves", "carried file",
	} {
		if ran == *seeds && seen[event] == 0 {
			t.Errorf("no seed has led to %s: %v", event, seen)
		}
	}
	t.Log(seen)
}

func newSimulation(t testing.TB, seed uint64) *simulation {
	s := &simulation{cluster: newCluster(t), random: rand.New(rand.NewPCG(seed, 0))}
	for id := range partition.ID(regionCount + 1) {
		for client := range clientID(simulatedClients) {
			s.actors = append(s.actors, &actor{simulation: s, partition: id, id: client + 1})
		}
	}
	return s
}

func (s *simulation) run(steps int) {
	for range steps {
		s.clock += s.random.Int64N(contendedFor / 10)
		switch dice := s.random.IntN(100); {
		case dice < 15:
			pick(s, s.actors[:simulatedClients]).act()
		case dice < 27:
			pick(s, s.actors).act()
		case dice < 65:
			s.deliver()
		case dice < 87:
			if r := pick(s, s.regions); int(r.global) < len(s.log) {
				s.relay(r)
			}
		case dice < 94:
			s.vote(pick(s, s.regions))
		case dice < 99:
			s.duty(s.somePartition())
		default:
			s.catchUp()
		}
	}
}

func pick[T any](s *simulation, from []T) T { return from[s.random.IntN(len(from))] }

func (s *simulation) oneIn(n int) bool { return s.random.IntN(n) == 0 }

func (s *simulation) somePartition() partition.ID {
	return partition.ID(max(0, s.random.IntN(regionCount+2)-1))
}

func (s *simulation) deliver() {
	if len(s.network) == 0 {
		return
	}
	i := s.random.IntN(len(s.network))
	message := s.network[i]
	if !s.oneIn(8) {
		s.network = slices.Delete(s.network, i, i+1)
	}
	if !s.oneIn(10) {
		message()
	}
}

func (s *simulation) propose(id partition.ID, action *metawire.Action) {
	s.network = append(s.network, func() { s.commit(id, action) })
}

func (s *simulation) vote(r *region) {
	for _, pending := range inOrder(r.machine.Global.moves) {
		if vote := r.machine.Undecided()[pending.ID]; vote != nil {
			s.propose(partition.Global, &metawire.Action{Vote: vote})
		} else if s.oneIn(15) {
			s.propose(partition.Global, &metawire.Action{AbortMove: &metawire.Abort{Move: pending.ID}})
		}
	}
}

func (s *simulation) duty(id partition.ID) {
	p := s.latest(id)
	if p.Untidy() && s.oneIn(2) {
		s.propose(id, &metawire.Action{Tidy: &metawire.Empty{}})
		return
	}
	switch s.random.IntN(3) {
	case 0:
		s.propose(id, &metawire.Action{Liveness: &metawire.Liveness{Client: pick(s, s.actors).id, Live: s.oneIn(3)}})
	case 1:
		s.propose(id, &metawire.Action{Recall: &metawire.Recall{Inos: []ino{s.someInode(p, anyInode)}}})
	default:
		s.propose(id, &metawire.Action{Reap: &metawire.Reap{Through: p.Index() - s.random.Int64N(50), Keep: []ino{s.someInode(p, anyInode)}}})
	}
}
