package state

import (
	"bytes"
	"maps"
	"testing"

	"globalfs/internal/wire"
	"globalfs/internal/wire/metawire"
	"globalfs/partition"
)

func FuzzRestore(f *testing.F) {
	s := newSimulation(f, 1)
	for range 4 {
		f.Add(checkpointOf(f, s.regions[0].machine))
		s.run(150)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		m, err := Restore(bytes.NewReader(data), 1)
		if err != nil {
			return
		}
		(&fixture{Machine: m, t: t}).checkRestores()
	})
}

// FuzzApply applies one entry to a busy cluster, and then has all undecided moves and transactions decided.
func FuzzApply(f *testing.F) {
	s := newSimulation(f, 2)
	s.run(1200)
	s.catchUp()
	addCommands(f, s)
	f.Fuzz(func(t *testing.T, ring uint8, data []byte) {
		entry := &metawire.LogEntry{}
		if wire.Unmarshal(data, entry) != nil {
			return
		}
		if _, err := wire.Marshal(entry); err != nil {
			return // a replica encodes what it proposes
		}
		if vote := entry.Action.Vote; vote != nil && vote.Verdict == metawire.Verdict_DONE {
			return // only a replica votes, and it does not lie
		}
		c := s.fork(t)
		c.commit(partition.ID(ring%(regionCount+1)), entry.Action)
		c.settle()
	})
}

// addCommands seeds the corpus with batches that come next for their actors.
func addCommands(f *testing.F, s *simulation) {
	for _, actor := range s.actors {
		p := s.latest(actor.partition)
		state := p.Client(actor.id)
		if state == nil {
			continue
		}
		for range 6 {
			commands := []*metawire.Command{actor.likelyCommand(p), actor.likelyCommand(p)}
			if p.id == partition.Global {
				commands = append(commands, actor.command(&metawire.Op{Prepare: s.someMove()}))
			}
			if s.oneIn(2) {
				commands = []*metawire.Command{actor.someTransaction()}
			}
			batch := &metawire.Batch{Client: actor.id, Registration: state.Registration, FirstSequence: state.NextSequence, Commands: commands}
			data, err := wire.Marshal(&metawire.LogEntry{Action: &metawire.Action{Batch: batch}})
			if err != nil {
				f.Fatal(err)
			}
			f.Add(uint8(p.id), data)
		}
	}
}

// fork copies a cluster that has caught up.
func (c *cluster) fork(t testing.TB) *cluster {
	length := len(c.log)
	forked := &cluster{t: t, log: c.log[:length:length], globals: c.globals[:length:length], clock: c.clock, seen: map[string]int{}}
	forked.leaving, forked.arrived = maps.Clone(c.leaving), maps.Clone(c.arrived)
	for _, r := range c.regions {
		copied, checkpoint, id := *r, checkpointOf(t, r.machine), r.machine.Local.id
		copied.machine, copied.twin, copied.next = restored(t, checkpoint, id), restored(t, checkpoint, id), maps.Clone(r.next)
		forked.regions = append(forked.regions, &copied)
	}
	return forked
}
