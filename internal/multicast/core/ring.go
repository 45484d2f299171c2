package core

import (
	"slices"

	"go.etcd.io/raft/v3"
	"go.etcd.io/raft/v3/raftpb"

	"globalfs/internal/multicast/raftlog"
)

const (
	maxAppendBytes = 512 << 10
	// What may be on its way to one follower. It fits in a connection's send queue.
	maxInflightBytes   = 3 << 20
	maxInflightAppends = 1024
	// What the state machine may have before it at once.
	maxApplyingBytes = 4 << 20
	// While this many messages wait for a stalled disk, appends are dropped.
	maxHeldMessages = 4 * maxInflightAppends
)

// ring drives Raft for one ring. Writes run beside it, so a leader sends entries while it stores them.
type ring struct {
	which   Ring
	self    uint64
	replica *Replica
	host    Host
	raft    *raft.RawNode
	log     raft.Storage
	members *raftpb.ConfState

	leader  uint64
	state   raftlog.State
	applied uint64 // the last entry that was handed on as committed
	trim    uint64
	heard   map[uint64]bool // the peers that have spoken since the last look for a successor

	stored  raftlog.Update      // the state and trim of the last write
	writing [][]*raftpb.Message // for each write under way, the messages that must wait for it
	held    int                 // their number

	election  election
	proposals proposals
	barriers  barriers
	outbox    outbox
}

func newRing(which Ring, config Config, replica *Replica) (*ring, error) {
	log := storage{Storage: config.Logs[which], self: config.Self}
	if which == Regional {
		log.applied = uint64(config.Checkpoint.Regional)
	}
	state, members, err := log.InitialState()
	if err != nil {
		return nil, err
	}
	g := &ring{
		which: which, self: config.Self, replica: replica, host: config.Host, log: log, members: members,
		state:    stateOf(state),
		applied:  log.applied,
		election: newElection(timings[which], config.Layout.rank(members.GetVoters(), config.Self)),
		heard:    map[uint64]bool{},
		barriers: barriers{incarnation: config.Incarnation},
	}
	if which == Global {
		g.applied = state.GetCommit()
	}
	g.stored.State, g.outbox.ring = g.state, g
	g.raft, err = raft.NewRawNode(&raft.Config{
		ID: config.Self, Storage: log, Applied: g.applied, Logger: raftLogger{config.Log, which},
		ElectionTick: timings[which].timeout, HeartbeatTick: timings[which].heartbeat,
		PreVote: true, CheckQuorum: true, AsyncStorageWrites: true, DisableProposalForwarding: true,
		MaxSizePerMsg: maxAppendBytes, MaxCommittedSizePerReady: maxApplyingBytes,
		MaxInflightMsgs: maxInflightAppends, MaxInflightBytes: maxInflightBytes,
	})
	return g, err
}

func stateOf(state *raftpb.HardState) raftlog.State {
	return raftlog.State{Term: state.GetTerm(), Vote: state.GetVote(), Commit: state.GetCommit()}
}

func (g *ring) leads() bool { return g.leader == g.self }

func (g *ring) hasPeer(id uint64) bool {
	return id != g.self && (slices.Contains(g.members.GetVoters(), id) || slices.Contains(g.members.GetLearners(), id))
}

func (g *ring) snapshot(index, term uint64, data []byte) *raftpb.Snapshot {
	return &raftpb.Snapshot{Data: data, Metadata: &raftpb.SnapshotMetadata{Index: &index, Term: &term, ConfState: g.members}}
}

func (g *ring) tick() {
	g.tickElection()
	g.barriers.tick(timings[g.which].barrierRetry)
	g.submitProposals() // even if the disk is still busy, as the followers can commit without it
	if len(g.writing) == 0 && (g.state != g.stored.State || g.trim != g.stored.Trim) {
		g.write(raftlog.Update{})
	}
}

func (g *ring) receive(m *raftpb.Message) {
	switch m.GetType() {
	case raftpb.MsgProp:
		g.receiveProposals(m)
		return
	case raftpb.MsgReadIndex:
		if !g.leads() {
			return
		}
	case raftpb.MsgApp:
		if g.held >= maxHeldMessages {
			return
		}
		g.outbox.noteAppend(m)
	case raftpb.MsgSnap:
		if g.which == Regional {
			return // it counts only with its checkpoint
		}
		m.Snapshot = g.snapshot(m.GetIndex(), m.GetLogTerm(), nil)
	}
	g.step(m)
}

func (g *ring) step(m *raftpb.Message) {
	switch m.GetType() {
	case raftpb.MsgApp, raftpb.MsgHeartbeat, raftpb.MsgSnap:
		if m.GetTerm() >= g.state.Term {
			g.election.reset()
		}
	}
	_ = g.raft.Step(m) // a message that Raft refuses is as good as lost
}

// advance does all that Raft has for it to do.
func (g *ring) advance() {
	for {
		for g.raft.HasReady() {
			g.handle(g.raft.Ready())
		}
		// Proposals gather while the disk is busy, and then share one message and one sync.
		submitted := len(g.writing) == 0 && g.submitProposals()
		if asked := g.askBarrier(); !asked && !submitted {
			return
		}
	}
}

func (g *ring) handle(ready raft.Ready) {
	leader, term := g.leader, g.state.Term
	if ready.SoftState != nil {
		g.leader = ready.Lead
	}
	if !raft.IsEmptyHardState(ready.HardState) {
		g.state = stateOf(ready.HardState)
	}
	if g.state.Term != term {
		g.election.reset()
	}
	if g.leader != leader || g.state.Term != term {
		g.proposals, g.barriers.asking = proposals{}, 0
		g.host.LeaderChanged(g.which, g.leader, g.state.Term)
	}
	for _, answer := range ready.ReadStates {
		g.answerBarrier(answer)
	}
	for _, m := range ready.Messages {
		switch m.GetType() {
		case raftpb.MsgStorageAppend:
			g.store(m)
		case raftpb.MsgStorageApply:
			g.applied = m.Entries[len(m.Entries)-1].GetIndex()
			g.proposals.committed(m.Entries)
			g.replica.committed(g.which, m.Entries, m.Responses)
		case raftpb.MsgSnap:
			g.sendSnapshot(m)
		default:
			g.outbox.add(m)
		}
	}
}

func (g *ring) sendSnapshot(m *raftpb.Message) {
	if g.which == Regional {
		g.host.SendCheckpoint(m.GetTo(), m.GetTerm())
		return
	}
	m.Index, m.LogTerm, m.Snapshot = m.Snapshot.Metadata.Index, m.Snapshot.Metadata.Term, nil
	g.outbox.add(m)
	g.raft.ReportSnapshot(m.GetTo(), raft.SnapshotFinish)
}

// store starts a write, unless only the commit index has changed: that waits for the next write or tick.
func (g *ring) store(m *raftpb.Message) {
	update := raftlog.Update{Entries: m.Entries}
	if m.Snapshot != nil {
		update.Reset = &raftlog.ID{Index: m.Snapshot.Metadata.GetIndex(), Term: m.Snapshot.Metadata.GetTerm()}
		g.replica.restored(g.which, m.Snapshot)
	}
	voted := g.state.Term != g.stored.State.Term || g.state.Vote != g.stored.State.Vote
	if voted || update.Reset != nil || len(update.Entries) > 0 {
		g.write(update)
	}
	if len(g.writing) == 0 {
		g.release(m.Responses)
		return
	}
	last := &g.writing[len(g.writing)-1]
	*last, g.held = append(*last, m.Responses...), g.held+len(m.Responses)
}

func (g *ring) write(update raftlog.Update) {
	g.stored = raftlog.Update{State: g.state, Trim: g.trim}
	update.State, update.Trim = g.state, g.trim
	g.writing = append(g.writing, nil)
	g.host.Write(g.which, update)
}

func (g *ring) written(count int) {
	for _, responses := range g.writing[:count] {
		g.held -= len(responses)
		g.release(responses)
	}
	g.writing = dropFirst(g.writing, count)
}

// release passes on messages that waited for a write, or for the state machine.
func (g *ring) release(responses []*raftpb.Message) {
	for _, m := range responses {
		if m.GetTo() == g.self {
			g.step(m)
		} else {
			g.outbox.add(m)
		}
	}
}
