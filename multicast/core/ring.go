package core

import (
	"go.etcd.io/raft/v3"
	"go.etcd.io/raft/v3/raftpb"

	"globalfs/multicast/raftlog"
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
	log     storage

	members raftlog.Members
	offered raftlog.Members // those of the last snapshot that Raft was given

	leader   uint64
	state    raftlog.State
	applied  uint64 // the last entry that was handed on as committed
	appended uint64 // the last entry that was given to the log
	trim     uint64
	ticks    int
	heardAt  map[uint64]int // the tick at which each peer last spoke

	stored  raftlog.Update      // the members, state and trim of the last write
	writing [][]*raftpb.Message // for each write under way, the messages that must wait for it
	held    int                 // their number

	election    election
	resignation resignation
	regroup     regroup
	proposals   proposals
	barriers    barriers
	outbox      outbox
}

func newRing(which Ring, config Config, replica *Replica) (*ring, error) {
	log, applied := config.Logs[which], uint64(0)
	if which == Regional {
		applied = uint64(config.Checkpoint.Regional)
	}
	state, members, err := recoverState(log, config.Self, applied)
	if err != nil {
		return nil, err
	}
	if which == Global {
		applied = state.Commit
	}
	g := &ring{
		which: which, self: config.Self, replica: replica, host: config.Host, members: members,
		state: state, applied: applied, heardAt: map[uint64]int{},
		stored:   raftlog.Update{State: state, Members: new(log.Members())},
		election: newElection(timings[which], config.Layout.rank(members.Voters, config.Self)),
		regroup:  regroup{wanted: config.Layout.Members(which, config.Self)},
		barriers: barriers{incarnation: config.Incarnation},
	}
	g.log, g.outbox.ring = storage{log, g}, g
	g.raft, err = raft.NewRawNode(&raft.Config{
		ID: config.Self, Storage: g.log, Applied: g.applied, Logger: raftLogger{config.Log, which},
		ElectionTick: timings[which].timeout, HeartbeatTick: timings[which].heartbeat,
		PreVote: true, CheckQuorum: true, StepDownOnRemoval: true, AsyncStorageWrites: true, DisableProposalForwarding: true,
		MaxSizePerMsg: maxAppendBytes, MaxCommittedSizePerReady: maxApplyingBytes,
		MaxInflightMsgs: maxInflightAppends, MaxInflightBytes: maxInflightBytes,
	})
	return g, err
}

func stateOf(state *raftpb.HardState) raftlog.State {
	return raftlog.State{Term: state.GetTerm(), Vote: state.GetVote(), Commit: state.GetCommit()}
}

func (g *ring) leads() bool { return g.leader == g.self }

// mayHear goes by the layout, since a replica that lags does not know its leader for a member.
func (g *ring) mayHear(id uint64) bool {
	region := g.replica.layout.regionOf(id)
	return NodeOf(id) != NodeOf(g.self) && region != 0 && (g.which == Global || region == g.replica.relay.region)
}

func (g *ring) heardWithin(id uint64, ticks int) bool {
	at, heard := g.heardAt[id]
	return heard && g.ticks-at <= ticks
}

// offer returns a snapshot for Raft, and keeps its members in case Raft takes it.
func (g *ring) offer(index, term uint64, members raftlog.Members, data []byte) *raftpb.Snapshot {
	g.offered = members
	return &raftpb.Snapshot{Data: data, Metadata: &raftpb.SnapshotMetadata{Index: &index, Term: &term, ConfState: members.ConfState()}}
}

func (g *ring) tick() {
	g.ticks++
	g.tickElection()
	g.tickRegroup()
	g.barriers.tick(timings[g.which].barrierRetry)
	g.submitProposals() // even if the disk is still busy, as the followers can commit without it
	unstored := g.state != g.stored.State || g.trim != g.stored.Trim || g.members.Index != g.stored.Members.Index
	if len(g.writing) == 0 && (unstored || g.log.HasMoreToTrim()) {
		g.write(raftlog.Update{})
	}
}

func (g *ring) receive(m *raftpb.Message, members *raftlog.Members) {
	switch m.GetType() {
	case raftpb.MsgProp:
		g.receiveProposals(m)
		return
	case raftpb.MsgReadIndex:
		if !g.leads() {
			return
		}
	case raftpb.MsgTimeoutNow:
		if g.replica.disk.hangs() {
			return
		}
	case raftpb.MsgApp:
		if g.held >= maxHeldMessages {
			return
		}
		g.outbox.noteAppend(m)
	case raftpb.MsgSnap:
		if g.which == Regional || members == nil {
			return // a regional one counts only with its checkpoint
		}
		m.Snapshot = g.offer(m.GetIndex(), m.GetLogTerm(), *members, nil)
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
			g.applyChanges(m.Entries)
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
	if len(m.Entries) > 0 {
		g.appended = m.Entries[len(m.Entries)-1].GetIndex()
	}
	if m.Snapshot != nil {
		update.Reset = &raftlog.ID{Index: m.Snapshot.Metadata.GetIndex(), Term: m.Snapshot.Metadata.GetTerm()}
		g.setMembers(g.offered)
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
	if g.members.Index != g.stored.Members.Index {
		g.stored.Members = new(g.members)
		update.Members = g.stored.Members
	}
	g.stored.State, g.stored.Trim = g.state, g.trim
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
