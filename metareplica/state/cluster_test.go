package state

import (
	"bytes"
	"slices"
	"testing"

	"globalfs/internal/wire"
	"globalfs/internal/wire/metawire"
	"globalfs/partition"
)

// The last region applies each global entry at once. The others lag.
const regionCount = 3

// With these, the smallest tree takes many steps.
var tinyLimits = limits{parcelWeight: 250, parcelBytes: 30, tidyItems: 3, smallItems: 1}

// cluster is the replicas of several regions, which check themselves after every entry.
type cluster struct {
	t       testing.TB
	regions []*region
	log     []*metawire.LogEntry // of the global ring
	globals [][]byte             // the global partition after each entry
	clock   int64
	seen    map[string]int // how often things of note have happened
	// leaving is the tree of each transfer's move as its source last had it, and arrived as its destination first had it.
	leaving, arrived map[metawire.MoveID]records
}

type region struct {
	machine *Machine
	// twin is given each command once and in order, and is now and then restored from its checkpoint.
	twin             *Machine
	regional, global int64
	next             map[registration]int64 // the sequence number that each client has reached
	view             view
}

type registration struct {
	partition partition.ID
	client    clientID
	index     int64
}

func newCluster(t testing.TB) *cluster {
	c := &cluster{t: t, seen: map[string]int{}, leaving: map[metawire.MoveID]records{}, arrived: map[metawire.MoveID]records{}}
	for id := partition.ID(1); id <= regionCount; id++ {
		r := &region{machine: New(id), twin: New(id), next: map[registration]int64{}}
		r.machine.limits, r.twin.limits = tinyLimits, tinyLimits
		r.view = viewOf(r.machine)
		c.regions = append(c.regions, r)
	}
	return c
}

// latest returns the newest state of a partition, or nil if there is no such partition.
func (c *cluster) latest(id partition.ID) *Partition {
	switch {
	case id == partition.Global:
		return c.regions[regionCount-1].machine.Global
	case id < 0 || id > regionCount:
		return nil
	}
	return c.regions[id-1].machine.Local
}

func (c *cluster) commit(id partition.ID, action *metawire.Action) Outcome {
	entry := &metawire.LogEntry{Action: action, Time: c.clock}
	if id != partition.Global {
		return c.apply(c.regions[id-1], id, entry)
	}
	c.log = append(c.log, entry)
	return c.relay(c.regions[regionCount-1])
}

func (c *cluster) relay(r *region) Outcome {
	r.global++
	outcome := c.apply(r, partition.Global, c.log[r.global-1])
	var encoded bytes.Buffer
	r.machine.Global.freeze().writeTo(&pageWriter{w: &encoded})
	if int(r.global) > len(c.globals) {
		c.globals = append(c.globals, encoded.Bytes())
	} else if !bytes.Equal(encoded.Bytes(), c.globals[r.global-1]) {
		c.t.Fatalf("the global partition differs in region %d after %v", r.machine.Local.id, c.log[r.global-1])
	}
	return outcome
}

func (c *cluster) apply(r *region, id partition.ID, entry *metawire.LogEntry) Outcome {
	r.regional++
	r.machine.Advance(r.regional, r.global)
	r.twin.Advance(r.regional, r.global)
	once := r.withoutRepeats(id, decoded(c.t, entry))
	outcome := r.machine.Partition(id).Apply(decoded(c.t, entry))
	r.twin.Partition(id).Apply(once)

	step := step{t: c.t, ring: id, entry: entry, outcome: outcome, before: r.view, after: viewOf(r.machine)}
	r.view = step.after
	step.checkChanges()
	step.checkDecisions(c.seen)
	step.checkTransactions(once, r.machine, c.seen)
	c.checkTransfers(step)
	for _, p := range []*Partition{r.machine.Global, r.machine.Local} {
		if err := checkPartition(p, r.view.records[p.id]); err != nil {
			c.t.Fatalf("partition %d: %v, after %v", p.id, err, entry)
		}
	}
	return outcome
}

// withoutRepeats empties a batch that is not the next one of its client.
func (r *region) withoutRepeats(id partition.ID, entry *metawire.LogEntry) *metawire.LogEntry {
	batch := entry.Action.Batch
	if batch == nil {
		return entry
	}
	key := registration{id, batch.Client, batch.Registration}
	next, end := max(1, r.next[key]), batch.FirstSequence+int64(len(batch.Commands))
	if batch.FirstSequence > next || end <= next {
		batch.Commands = nil
	} else {
		r.next[key] = end
	}
	return entry
}

// catchUp brings all regions to the end of the global log, where they must fit together.
func (c *cluster) catchUp() {
	for _, r := range c.regions {
		for int(r.global) < len(c.log) {
			c.relay(r)
		}
		c.restoreTwin(r)
	}
	if err := c.checkBoundaries(); err != nil {
		c.t.Fatal(err)
	}
}

func (c *cluster) restoreTwin(r *region) {
	checkpoint := checkpointOf(c.t, r.twin)
	if !bytes.Equal(checkpoint, checkpointOf(c.t, r.machine)) {
		c.t.Fatalf("region %d differs from its twin at entry %d", r.machine.Local.id, r.regional)
	}
	r.twin = restored(c.t, checkpoint, r.machine.Local.id)
}

// settle decides every move, after which nothing may be left of any.
func (c *cluster) settle() {
	c.catchUp()
	for _, r := range c.regions {
		for _, vote := range inOrder(r.machine.Undecided()) {
			if vote != nil {
				c.commit(partition.Global, &metawire.Action{Vote: vote})
			}
		}
	}
	for _, pending := range inOrder(c.latest(partition.Global).moves) {
		if !slices.ContainsFunc(votersOn(pending.Command.Op), func(id partition.ID) bool { return c.latest(id) == nil }) {
			c.t.Fatalf("all have voted, and a move is undecided: %v", pending)
		}
		c.commit(partition.Global, &metawire.Action{AbortMove: &metawire.Abort{Move: pending.ID}})
	}
	c.catchUp()
	c.settleTransfers()
	for id := range partition.ID(regionCount + 1) {
		if p := c.latest(id); len(p.moves)+len(p.promises)+len(p.frozen)+len(p.frozenNames)+len(p.pins)+len(p.watches.inodes)+len(p.watches.names)+len(p.watches.dirs) > 0 {
			c.t.Fatalf("partition %d keeps promises %v, frozen %v and %v, pins %v, watches %v", id, p.promises, p.frozen, p.frozenNames, p.pins, p.watches)
		}
	}
}

// decoded returns a copy that has been through the log's encoding, and so shares nothing.
func decoded(t testing.TB, entry *metawire.LogEntry) *metawire.LogEntry {
	copied := &metawire.LogEntry{}
	data, err := wire.Marshal(entry)
	if err == nil {
		err = wire.Unmarshal(data, copied)
	}
	if err != nil {
		t.Fatal(err)
	}
	return copied
}

func checkpointOf(t testing.TB, m *Machine) []byte {
	var buffer bytes.Buffer
	if _, err := m.Checkpoint().WriteTo(&buffer); err != nil {
		t.Fatal(err)
	}
	return buffer.Bytes()
}

func restored(t testing.TB, checkpoint []byte, id partition.ID) *Machine {
	m, err := Restore(bytes.NewReader(checkpoint), id)
	if err != nil {
		t.Fatal(err)
	}
	m.limits = tinyLimits
	return m
}
