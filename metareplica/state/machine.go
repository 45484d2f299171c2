// Package state is the replicated state machine: the global partition and one local partition.
//
// It runs each client's commands exactly once and in order, keeps grants, and carries the commit
// protocol of moves and transactions. It never waits, and is pure: no I/O, clock, goroutine or randomness.
// The global partition's state depends on the global log alone.
package state

import (
	"globalfs/internal/cluster/format"
	"globalfs/internal/wire/metawire"
	"globalfs/internal/wire/rosterwire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

type (
	ino      = namespace.Ino
	clientID = metawire.ClientID
)

// Machine is one replica's state.
type Machine struct {
	Global, Local *Partition
	format        format.Version
	limits        limits
	cuts          []*Cut   // the open ones, oldest first; part of the global partition's state
	outcome       *Outcome // of the entry being applied
	sender        clientID // whose command is running, or 0
	clock         int64    // the time at which the entry was proposed
}

// Outcome is what applying an entry means to those outside the machine.
type Outcome struct {
	Fate    metawire.Fate
	Replies []*metawire.Reply
	// Changes are the inodes whose cached copies are out of date.
	Changes []Change
	// Announce tells followers of the entry even if it has no changes.
	Announce bool
	// Shared means that a client other than the sender may have cached something that changed.
	Shared bool
	// Granted means that the sender may now hold something that others have cached.
	Granted bool
	// Voted means that the local partition has a new vote to multicast.
	Voted bool
	// Reset means that too much has changed to be listed.
	Reset bool
	// Untidy means that a committed transfer needs another Tidy.
	Untidy bool
	// Roster is set if the members have changed. If they have not because of them, Placed counts the
	// names that lead into regions which were to leave.
	Roster *rosterwire.Roster
	Placed int64
	// Unknown means that the entry is of no kind that this ring has. Nothing after it may be applied.
	Unknown bool
}

// Change is a change of an inode, and the client that caused it, if any.
type Change struct {
	metawire.Change
	By metawire.ClientID
}

// New returns the state of an empty file system, for a replica of the given region.
func New(region partition.ID) *Machine {
	m := &Machine{format: format.First, limits: defaultLimits}
	m.Global, m.Local = newPartition(m, partition.Global), newPartition(m, region)
	m.Global.store(namespace.NewRoot())
	return m
}

// Partition returns nil for a partition that this replica does not have.
func (m *Machine) Partition(id partition.ID) *Partition {
	switch id {
	case m.Global.id:
		return m.Global
	case m.Local.id:
		return m.Local
	}
	return nil
}

// Advance sets the indexes of the regional and the global entry that are applied next.
func (m *Machine) Advance(regional, global int64) { m.Local.index, m.Global.index = regional, global }

// Apply applies an entry of p's ring.
func (p *Partition) Apply(entry *metawire.LogEntry) Outcome {
	var outcome Outcome
	p.machine.outcome, p.machine.sender, p.machine.clock = &outcome, 0, entry.Time
	switch action := entry.Action; {
	case action.Batch != nil:
		p.applyBatch(action.Batch)
	case action.RegisterClient != nil:
		p.register(action.RegisterClient)
	case action.Recall != nil:
		p.applyRecall(action.Recall)
	case action.StartEpoch != nil:
		p.startEpoch(action.StartEpoch.Epoch)
	case action.Liveness != nil:
		p.setLive(p.clients[action.Liveness.Client], action.Liveness.Live)
	case action.Reap != nil:
		p.reap(action.Reap)
	case action.Rewrite != nil:
		p.rewrite(action.Rewrite)
	case action.Tidy != nil:
		p.tidy()
	case action.Expire != nil:
		p.giveUp(func(t *metawire.Transfer) bool { return t.Touched < action.Expire.Before })
	case action.StepCut != nil && p.id == partition.Global:
		p.machine.stepCut(action.StepCut)
	case action.Vote != nil && p.id == partition.Global:
		p.machine.countVote(action.Vote)
	case action.ChangeMembers != nil && p.id == partition.Global:
		p.machine.changeMembers(action.ChangeMembers)
	case action.AbortMove != nil && p.id == partition.Global:
		p.machine.decide(p.moves[action.AbortMove.Move], retryVote)
	default:
		outcome.Unknown = true
	}
	return outcome
}
