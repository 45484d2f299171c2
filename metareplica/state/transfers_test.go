package state

import (
	"fmt"
	"maps"
	"slices"
	"syscall"
	"testing"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

// mover is a simulated client's transfer. Its messages may be lost or late, and it forgets as a killed one would.
type mover struct {
	*simulation
	id       clientID
	from, to partition.ID
	top      ino
}

func TestTransfersUnderFaults(t *testing.T) {
	seen := map[string]int{}
	for seed := range uint64(*seeds) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			s := newSimulation(t, seed)
			s.seen = seen
			s.run(500)
			movers := []*mover{{simulation: s, id: 101}, {simulation: s, id: 102}}
			for range 350 {
				pick(s, movers).act()
				s.run(1 + s.random.IntN(8))
			}
			s.settle()
		})
	}
	for _, event := range []string{"transfer from global", "transfer to global", "transfer between regions", "absorbed boundary", "reset", "dropped stray"} {
		if !t.Failed() && seen[event] == 0 {
			t.Errorf("no seed has led to %s: %v", event, seen)
		}
	}
	t.Log(seen)
}

// submit sends one command, which arrives at once or later.
func (m *mover) submit(id partition.ID, op *metawire.Op, then func(*metawire.Reply)) {
	send := func() {
		if m.latest(id).Client(m.id) == nil {
			m.commit(id, &metawire.Action{RegisterClient: &metawire.Register{Client: m.id}})
		}
		c := m.latest(id).Client(m.id)
		batch := &metawire.Batch{Client: m.id, Registration: c.Registration, FirstSequence: c.NextSequence, AnsweredBefore: c.NextSequence}
		batch.Commands = []*metawire.Command{asRoot(op)}
		then(m.commit(id, &metawire.Action{Batch: batch}).Replies[0])
	}
	if m.oneIn(10) {
		m.network = append(m.network, send)
	} else {
		send()
	}
}

func ignore(*metawire.Reply) {}

// choose favours large trees, and a destination that has one of the tree's boundaries.
func (m *mover) choose() {
	global := m.latest(partition.Global)
	m.top, m.from, m.to = 0, partition.Global, m.somePartition()
	largest := 0
	for range 3 {
		_, entry := m.someEntry(global, anyInode)
		if entry.Ino == 0 {
			continue
		}
		home, _ := namespace.Away(global.Inode(entry.Ino))
		if tree := treeIn(m.recordsOf(home), entry.Ino); len(tree) > largest {
			m.top, m.from, largest = entry.Ino, home, len(tree)
			for _, number := range slices.Sorted(maps.Keys(tree)) {
				if other, away := namespace.Away(tree[number].Inode); away {
					m.to = other
				}
			}
		}
	}
	if d := m.latest(m.from).departureOf(m.top); d != nil && !m.oneIn(4) {
		m.to = d.to
	}
}

func (c *cluster) recordsOf(id partition.ID) records {
	if id == partition.Global {
		return c.regions[regionCount-1].view.records[id]
	}
	return c.regions[id-1].view.records[id]
}

func (m *mover) act() {
	if m.top == 0 || m.oneIn(60) {
		m.choose()
		return
	}
	for _, id := range []partition.ID{m.from, m.to} {
		if m.latest(id).Untidy() && m.oneIn(2) {
			m.commit(id, &metawire.Action{Tidy: &metawire.Empty{}})
		}
	}
	if m.oneIn(200) {
		m.commit(pick(m.simulation, []partition.ID{m.from, m.to}), &metawire.Action{Expire: &metawire.Expire{Before: m.clock}})
	}
	for range 1 + m.random.IntN(4) {
		if m.top != 0 {
			m.step()
		}
	}
}

func (m *mover) step() {
	from, top := m.from, m.top
	depart := func(delivered []byte, seal bool) {
		m.submit(from, &metawire.Op{Depart: &metawire.Depart{Top: top, To: int16(m.to), Delivered: delivered, Seal: seal}}, func(reply *metawire.Reply) {
			if reply.Errno == int32(syscall.EBUSY) {
				m.submit(from, &metawire.Op{Abandon: &metawire.Abandon{Top: top}}, ignore)
			} else if reply.Verdict != metawire.Verdict_DONE && reply.Verdict != metawire.Verdict_BUSY {
				m.top = 0
			}
		})
	}
	status := m.latest(from).Departure(top)
	if status == nil || status.Departure.To != int16(m.to) {
		depart(nil, false)
		return
	}
	switch d, digest := status.Departure, status.Departure.Transfer.Digest; {
	case d.Parcel != nil:
		m.seen["dropped stray"] += len(d.Parcel.Dropped)
		m.submit(m.to, &metawire.Op{Deliver: &metawire.Deliver{Parcel: d.Parcel}}, func(reply *metawire.Reply) {
			if reply.Verdict == metawire.Verdict_DONE {
				depart(digest, status.Packed && m.oneIn(2))
			} else if reply.Errno == int32(syscall.ESTALE) {
				m.submit(from, &metawire.Op{Abandon: &metawire.Abandon{Top: top, Digest: digest}}, ignore)
			}
		})
	case m.oneIn(5), status.Packed && len(d.Grants) == 0 && d.Transfer.Stage == metawire.Stage_OPEN:
		m.prepare(digest) // sometimes too early, and often without a seal
		if status.Obstacle != metawire.Obstacle_NONE {
			m.submit(from, &metawire.Op{Unseal: &metawire.Unseal{Top: top}}, ignore)
			m.top = 0
		}
	default:
		depart(digest, true)
	}
}

func (m *mover) prepare(digest []byte) {
	global := m.latest(partition.Global)
	for _, dir := range inOrder(m.recordsOf(partition.Global)) {
		for _, entry := range dir.Entries {
			if entry.Ino == m.top {
				slot := slotIn(global, dir.Inode.Ino, entry.Name)
				move := &metawire.Move{Kind: metawire.MoveKind_PLACE, Source: slot, Destination: slot, To: int16(m.to), Transfer: digest}
				m.submit(partition.Global, &metawire.Op{Prepare: move}, ignore)
				if m.oneIn(2) {
					m.catchUp()
					for _, r := range m.regions {
						m.vote(r)
					}
				}
				return
			}
		}
	}
	m.top = 0
}

func treeIn(all records, top ino) records {
	tree := records{}
	for queue := []ino{top}; len(queue) > 0; queue = queue[1:] {
		if record := all[queue[0]]; record != nil {
			tree[queue[0]] = record
			for _, entry := range record.Entries {
				queue = append(queue, entry.Ino)
			}
		}
	}
	return tree
}

// checkTransfers checks that a transfer's move turns exactly the tree into forwarders at the source, and
// that the destination then has exactly that tree.
func (c *cluster) checkTransfers(s step) {
	if s.outcome.Reset {
		c.seen["reset"]++
	}
	for id, pending := range s.before.moves {
		vote, move := s.entry.Action.Vote, pending.Command.Op.Prepare
		if move == nil || !move.IsSetTransfer() || s.after.moves[id] != nil || vote == nil || vote.Verdict != metawire.Verdict_DONE {
			continue
		}
		top, from, to := move.Source.Occupant.Ino, partition.ID(move.Source.Occupant.Partition), partition.ID(move.To)
		if before := s.before.records[from]; before != nil {
			c.leaving[id] = treeIn(before, top)
			for number, old := range before {
				home, away := namespace.Away(s.after.records[from][number].Inode)
				left := c.leaving[id][number] != nil
				s.require(left == (away && home == to) || !left && isStub(old.Inode), "the wrong inodes have left", number)
				s.require(!left || s.before.holders[from][number] == 0, "it was held when it left", number)
			}
		}
		if after := s.after.records[to]; after != nil {
			c.arrived[id] = treeIn(after, top)
		}
		if c.leaving[id] != nil && c.arrived[id] != nil {
			c.compareTrees(s, c.leaving[id], c.arrived[id])
			c.seen[directionOf(from, to)]++
		}
	}
}

func directionOf(from, to partition.ID) string {
	switch partition.Global {
	case from:
		return "transfer from global"
	case to:
		return "transfer to global"
	}
	return "transfer between regions"
}

func (c *cluster) compareTrees(s step, left, arrived records) {
	for number, old := range left {
		now := arrived[number]
		if s.require(now != nil && !isStub(now.Inode), "it did not arrive", number); isStub(old.Inode) {
			c.seen["absorbed boundary"]++
			continue
		}
		a, b := *old.Inode, *now.Inode
		a.Extra, b.Extra, a.Grant = nil, nil, 0
		s.require(a == b && sameEntries(old, now) && sameExtents(old, now), "it arrived changed", number)
	}
}

// settleTransfers needs all moves to be decided. Without any client's help, nothing may be left of any transfer.
func (c *cluster) settleTransfers() {
	for id := range partition.ID(regionCount + 1) {
		for c.latest(id).Untidy() {
			c.commit(id, &metawire.Action{Tidy: &metawire.Empty{}})
		}
		c.commit(id, &metawire.Action{Expire: &metawire.Expire{Before: c.clock + 1}})
		if p := c.latest(id); len(p.departures)+len(p.arrivals) > 0 {
			c.t.Fatalf("partition %d keeps departures %v and arrivals %v", id, p.departures, p.arrivals)
		}
	}
	c.catchUp()
}
