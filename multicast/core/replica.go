package core

import (
	"encoding/binary"
	"log/slog"

	"go.etcd.io/raft/v3"
	"go.etcd.io/raft/v3/raftpb"

	"globalfs/multicast/raftlog"
)

// Config describes a replica as it starts.
type Config struct {
	Self        uint64
	Incarnation uint64 // differs from that of every earlier start
	Layout      Layout
	Logs        [2]Log   // by Ring
	Checkpoint  Position // what the state machine holds
	Host        Host
	Log         *slog.Logger
}

// Replica is a member of a regional ring and of the global ring. It is not safe for concurrent use.
type Replica struct {
	host   Host
	layout Layout
	rings  [2]*ring
	failed bool

	relay    relay
	handover [2]handover
	disk     diskWatch

	merged     Position // through the last work that the host was given
	mergedTerm uint64
	applying   []applying
	applied    Index // the last global entry that the state machine has had
	checkpoint Index
}

// applying is a piece of work that is under way.
type applying struct {
	global   Index
	whenDone []*raftpb.Message // for Raft
}

// New returns a replica that does nothing until it gets its first input.
func New(config Config) (_ *Replica, err error) {
	defer catchFailure(&err)
	r := &Replica{
		host: config.Host, layout: config.Layout,
		merged: config.Checkpoint, applied: config.Checkpoint.Global, checkpoint: config.Checkpoint.Regional,
		relay: newRelay(config.Layout, config.Self),
	}
	for _, which := range []Ring{Regional, Global} {
		if r.rings[which], err = newRing(which, config, r); err != nil {
			return nil, err
		}
	}
	return r, nil
}

// input runs a change, and then everything that follows from it.
func (r *Replica) input(change func()) {
	if r.failed {
		return
	}
	if err := r.advance(change); err != nil {
		r.failed = true
		r.host.Fail(err)
	}
}

func (r *Replica) advance(change func()) (err error) {
	defer catchFailure(&err)
	change()
	r.rings[Global].advance()
	for r.rings[Regional].advance(); r.relayNext(); {
		r.rings[Regional].advance()
	}
	r.rings[Regional].outbox.send()
	r.rings[Global].outbox.send()
	return nil
}

// Tick tells the replica that a unit of time has passed. The first should come right after New.
func (r *Replica) Tick() {
	r.input(func() {
		r.watchDisk()
		global := r.rings[Global]
		global.trim = min(uint64(r.relayedEverywhere()), global.applied)
		for _, g := range r.rings {
			g.tick()
		}
		r.considerHandovers()
	})
}

// Receive takes a batch from another replica.
func (r *Replica) Receive(batch Batch) {
	g := r.rings[batch.Ring]
	if batch.To != g.self || !g.mayHear(batch.From) {
		return
	}
	r.input(func() {
		g.heardAt[batch.From] = g.ticks
		r.relay.hear(batch.From, r.layout.regionOf(batch.From), batch.Relay)
		for _, m := range batch.Messages {
			g.receive(m, batch.Members)
		}
	})
}

// Propose tries to add a payload to a ring. If it returns nil, the payload may still be lost.
func (r *Replica) Propose(ring Ring, payload []byte) error {
	err := ErrNoLeader
	r.input(func() { err = r.rings[ring].propose(payload) })
	return err
}

// Barrier asks for an index that covers all that a ring has committed so far. Host.BarrierPassed gives it.
func (r *Replica) Barrier(ring Ring) Ticket {
	ticket := r.rings[ring].barriers.take()
	r.input(func() {})
	return ticket
}

// Commit returns the last index of a ring that is known to be committed.
func (r *Replica) Commit(ring Ring) Index { return Index(r.rings[ring].state.Commit) }

// Written reports that the oldest count updates of a ring's log are done.
func (r *Replica) Written(ring Ring, count int) {
	r.input(func() {
		r.disk.written(ring)
		r.rings[ring].written(count)
	})
}

// Applied reports that the oldest count pieces of work are done.
func (r *Replica) Applied(count int) {
	r.input(func() {
		for _, done := range r.applying[:count] {
			r.applied = done.global
			r.rings[Regional].release(done.whenDone)
		}
		r.applying = dropFirst(r.applying, count)
	})
}

// Checkpointed reports a durable checkpoint. The log is kept back to the one before, for replicas that lag a little.
func (r *Replica) Checkpointed(at Index) {
	r.rings[Regional].trim, r.checkpoint = uint64(r.checkpoint), at
}

// CheckpointSent reports the end of a Host.SendCheckpoint.
func (r *Replica) CheckpointSent(to uint64, arrived bool) {
	status := raft.SnapshotFailure
	if arrived {
		status = raft.SnapshotFinish
	}
	r.input(func() { r.rings[Regional].raft.ReportSnapshot(to, status) })
}

// CheckpointReceived reports that a leader's checkpoint, or a newer one, is durable here.
func (r *Replica) CheckpointReceived(from, leaderTerm uint64, at Position, entryTerm uint64, members raftlog.Members) {
	g := r.rings[Regional]
	r.input(func() {
		g.step(&raftpb.Message{
			Type: raftpb.MsgSnap.Enum(), From: &from, To: &g.self, Term: &leaderTerm,
			Snapshot: g.offer(uint64(at.Regional), entryTerm, members, binary.BigEndian.AppendUint64(nil, uint64(at.Global))),
		})
	})
}

// restored follows a ring whose log is replaced by a snapshot. The global ring's holds no state:
// it skips only entries that every region has in its own log.
func (r *Replica) restored(ring Ring, snapshot *raftpb.Snapshot) {
	if ring == Regional {
		r.merged = Position{Index(snapshot.GetMetadata().GetIndex()), Index(binary.BigEndian.Uint64(snapshot.GetData()))}
		r.applying = append(r.applying, applying{global: r.merged.Global})
		r.host.Apply(Work{Restore: true})
	}
}

// committed takes entries that are committed and stored here. Global ones wait in their log for the relay.
func (r *Replica) committed(ring Ring, entries []*raftpb.Entry, whenDone []*raftpb.Message) {
	if ring == Global {
		r.rings[Global].release(whenDone)
		return
	}
	deliveries := make([]Delivery, len(entries))
	for i, entry := range entries {
		delivery, err := merge(r.merged, entry)
		if err != nil {
			panic(failure{err})
		}
		if delivery.Ring == Global {
			r.relay.delivered(entry)
		}
		deliveries[i], r.merged, r.mergedTerm = delivery, delivery.Position, entry.GetTerm()
	}
	r.applying = append(r.applying, applying{r.merged.Global, whenDone})
	r.host.Apply(Work{Deliveries: deliveries, Term: r.mergedTerm})
}

// dropFirst keeps a queue's memory for reuse.
func dropFirst[T any](queue []T, count int) []T {
	kept := copy(queue, queue[count:])
	clear(queue[kept:])
	return queue[:kept]
}
