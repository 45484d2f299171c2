package core_test

import (
	"fmt"
	"io"
	"log/slog"
	"slices"
	"strings"
	"syscall"

	"globalfs/multicast/checkpoint"
	"globalfs/multicast/core"
	"globalfs/multicast/disk"
	"globalfs/multicast/raftlog"
	"globalfs/multicast/store"
	"globalfs/partition"
)

// node is a core.Host. Its state machine is the list of its payloads.
type node struct {
	sim     *simulation
	id      uint64
	region  partition.ID
	layout  core.Layout
	disk    *disk.Memory
	store   *store.Store
	replica *core.Replica

	frozen    int // ticks for which no write ends
	hung      bool
	leaders   [2]uint64
	writes    [2][]raftlog.Update
	work      []core.Work
	onFailure func(error)
	transfers [][2]uint64  // to whom, and in which term
	barriers  [2][]barrier // that wait, each with the least index that it may get
	passed    [2]barrier

	at       core.Position
	payloads []string
}

type barrier struct {
	ticket core.Ticket
	index  core.Index
}

func (n *node) start(dir *disk.Memory) {
	s := n.sim
	*n = node{sim: s, id: n.id, region: n.region, layout: n.layout, disk: dir}
	n.onFailure = func(err error) { s.t.Fatalf("node %d failed: %v", n.id, err) }
	options := store.Options{Self: n.id, SegmentBytes: 400, CacheBytes: 500}
	if n.id == uint64(core.NodeOf(n.id)) {
		options.Layout = n.layout
	}
	n.store = must(store.Open(dir, options))
	n.restore()
	check(n.store.Start())
	s.starts++
	n.replica = must(core.New(core.Config{
		Self: n.id, Incarnation: s.starts, Layout: n.layout, Checkpoint: n.at, Host: n, Log: slog.New(slog.DiscardHandler),
		Logs: [2]core.Log{n.store.Logs[core.Regional], n.store.Logs[core.Global]},
	}))
	n.replica.Tick()
}

// cutPower restarts the node from what its disk held at one of the syncs of its pending writes, or after them.
func (n *node) cutPower() {
	random := n.sim.random
	var image *disk.Memory
	n.disk.BeforeSync = func() error {
		if image == nil && random.IntN(2) == 0 {
			image = n.disk.AfterPowerCut(random)
		}
		return nil
	}
	for ring, log := range n.store.Logs {
		check(log.Write(n.writes[ring]...))
	}
	if image == nil {
		image = n.disk.AfterPowerCut(random)
	}
	n.start(image)
}

// failSync restarts the node on its page cache, after a sync of its pending writes has failed.
func (n *node) failSync() {
	n.disk.BeforeSync = func() error { return syscall.EIO }
	for ring, log := range n.store.Logs {
		if log.Write(n.writes[ring]...) != nil {
			n.sim.history.failedSyncs++
		}
	}
	n.disk.BeforeSync = nil
	n.start(n.disk)
}

func (n *node) Send(batch core.Batch) bool {
	n.sim.network = append(n.sim.network, batch)
	return true
}

func (n *node) SendCheckpoint(to, term uint64) {
	n.transfers = append(n.transfers, [2]uint64{to, term})
}
func (n *node) Apply(work core.Work) { n.work = append(n.work, work) }
func (n *node) Fail(err error)       { n.onFailure(err) }

func (n *node) DiskChanged(disk core.Disk) {
	if n.hung = disk == core.DiskHangs; n.hung {
		n.sim.history.hangs++
	}
}

func (n *node) tick() {
	n.frozen = max(n.frozen-1, 0)
	n.replica.Tick()
}

func (n *node) Write(ring core.Ring, update raftlog.Update) {
	n.writes[ring] = append(n.writes[ring], update)
}

func (n *node) LeaderChanged(ring core.Ring, leader, term uint64) {
	n.leaders[ring] = leader
	n.sim.history.noteLeader(n.ringID(ring), leader, term)
}

func (n *node) BarrierPassed(ring core.Ring, ticket core.Ticket, index core.Index) {
	n.passed[ring] = barrier{ticket, index}
	n.checkBarriers(ring)
}

func (n *node) ringID(ring core.Ring) partition.ID {
	if ring == core.Global {
		return partition.Global
	}
	return n.region
}

func (n *node) barrier(ring core.Ring) {
	least := core.Index(len(n.sim.history.delivered[n.ringID(ring)]))
	n.barriers[ring] = append(n.barriers[ring], barrier{n.replica.Barrier(ring), least})
	n.checkBarriers(ring)
}

func (n *node) checkBarriers(ring core.Ring) {
	for passed := n.passed[ring]; len(n.barriers[ring]) > 0 && n.barriers[ring][0].ticket <= passed.ticket; {
		if least := n.barriers[ring][0].index; passed.index < least {
			n.sim.t.Fatalf("node %d: a %s barrier gave %d after %d had been delivered", n.id, ring, passed.index, least)
		}
		n.barriers[ring] = n.barriers[ring][1:]
	}
}

func (n *node) propose(ring core.Ring) (payload string, err error) {
	h := &n.sim.history
	h.proposals++
	payload = fmt.Sprintf("%d/%d/%d", n.id, ring, h.proposals)
	return payload, n.replica.Propose(ring, []byte(payload))
}

func (n *node) write(ring core.Ring) bool {
	updates := n.writes[ring]
	if len(updates) == 0 || n.frozen > 0 {
		return false
	}
	n.writes[ring] = nil
	check(n.store.Logs[ring].Write(updates...))
	n.replica.Written(ring, len(updates))
	return true
}

func (n *node) apply() bool {
	if len(n.work) == 0 {
		return false
	}
	work, before := n.work[0], n.at
	if n.work = n.work[1:]; work.Restore {
		n.restore()
		n.sim.history.restores++
	}
	for _, d := range work.Deliveries {
		if d.Position.Regional > before.Regional {
			n.sim.history.noteDelivery(n.region, n.at, d)
			if n.at = d.Position; len(d.Payload) > 0 {
				n.payloads = append(n.payloads, string(d.Payload))
			}
		}
	}
	if !work.Restore && n.at != before && n.sim.random.IntN(4) == 0 {
		header := checkpoint.Header{RegionalIndex: int64(n.at.Regional), GlobalIndex: int64(n.at.Global), Term: int64(work.Term)}
		n.save(header, strings.NewReader(strings.Join(n.payloads, " ")))
		n.replica.Checkpointed(n.at.Regional)
	}
	n.replica.Applied(1)
	return true
}

func (n *node) save(header checkpoint.Header, state io.Reader) {
	writer := must(n.store.Checkpoints.Create(header))
	must(io.Copy(writer, state))
	check(writer.Commit())
	check(writer.Close())
}

func (n *node) restore() {
	if store.PositionOf(n.store.Checkpoints.Newest().Header).Regional > n.at.Regional {
		reader := must(n.store.Checkpoints.Open())
		n.at, n.payloads = store.PositionOf(reader.Header), strings.Fields(string(must(io.ReadAll(reader))))
	}
}

func (n *node) transfer() bool {
	if len(n.transfers) == 0 {
		return false
	}
	member, term := n.transfers[0][0], n.transfers[0][1]
	n.transfers = n.transfers[1:]
	to := n.sim.nodes[core.NodeOf(member)-1]
	members, known := n.replica.MembersAfter(core.Index(n.store.Checkpoints.Newest().RegionalIndex))
	arrives := known && to.id == member && members.Has(member) && !n.sim.isCut(core.Batch{From: n.id, To: member})
	if arrives {
		reader := must(n.store.Checkpoints.Open())
		reader.Received, reader.Members = true, members.Encode()
		to.save(reader.Header, reader)
		to.replica.CheckpointReceived(n.id, term, store.PositionOf(reader.Header), uint64(reader.Term), members)
	}
	n.replica.CheckpointSent(member, arrives)
	return true
}

func (n *node) has(payload string) bool { return slices.Contains(n.payloads, payload) }
