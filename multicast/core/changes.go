package core

import (
	"fmt"
	"slices"

	"go.etcd.io/raft/v3/raftpb"
	"google.golang.org/protobuf/proto"

	"globalfs/internal/wire"
	"globalfs/internal/wire/ringwire"
	"globalfs/multicast/raftlog"
)

// A change of members is an entry that holds all of them, so that a replica which starts with none can follow.
// It takes effect when it is committed. Two in a row differ by one member, so that their majorities overlap.

func changeEntry(changed uint64, next raftlog.Members) *raftpb.Entry {
	members, err := wire.Append(nil, next.Encode())
	if err != nil {
		panic(failure{err})
	}
	kind, data, err := raftpb.MarshalConfChange(&raftpb.ConfChangeV2{Changes: changeOf(changed, next).Changes, Context: members})
	if err != nil {
		panic(failure{err})
	}
	return &raftpb.Entry{Type: &kind, Data: data}
}

// changeOf gives one replica the standing that it has among the members.
func changeOf(id uint64, among raftlog.Members) *raftpb.ConfChangeV2 {
	kind := raftpb.ConfChangeRemoveNode
	if among.Votes(id) {
		kind = raftpb.ConfChangeAddNode
	} else if among.Has(id) {
		kind = raftpb.ConfChangeAddLearnerNode
	}
	return &raftpb.ConfChangeV2{Changes: []*raftpb.ConfChangeSingle{{Type: &kind, NodeId: &id}}}
}

func membersOf(entry *raftpb.Entry) raftlog.Members {
	var change raftpb.ConfChangeV2
	var encoded ringwire.Members
	if proto.Unmarshal(entry.GetData(), &change) == nil && wire.Unmarshal(change.GetContext(), &encoded) == nil {
		if members, ok := raftlog.DecodeMembers(&encoded); ok && len(members.Voters) > 0 {
			members.Index = entry.GetIndex()
			return members
		}
	}
	panic(failure{fmt.Errorf("entry %d changes the members in a way that this release does not know", entry.GetIndex())})
}

// applyChanges goes by the changes among entries that are committed.
func (g *ring) applyChanges(entries []*raftpb.Entry) {
	for _, entry := range entries {
		if entry.GetType() == raftpb.EntryNormal || entry.GetIndex() <= g.members.Index {
			continue
		}
		before, next := g.members, membersOf(entry)
		// Voters are added first, as Raft refuses to be without any.
		for _, id := range slices.Concat(next.Voters, next.Learners, before.Voters, before.Learners) {
			if before.Votes(id) != next.Votes(id) || before.Has(id) != next.Has(id) {
				g.raft.ApplyConfChange(changeOf(id, next))
			}
		}
		g.setMembers(next)
	}
}

func (g *ring) setMembers(members raftlog.Members) {
	g.members, g.regroup.rest = members, 0
	g.election.setRank(g.replica.layout.rank(members.Voters, g.self))
}

// recoverState returns what a log holds at a start. Its commit index may lag, and its members may lag that.
func recoverState(log Log, self, applied uint64) (raftlog.State, raftlog.Members, error) {
	hard, _, err := log.InitialState()
	if err != nil {
		return raftlog.State{}, raftlog.Members{}, err
	}
	state, members, changes := stateOf(hard), log.Members(), log.Changes()
	state.Commit = max(state.Commit, applied)
	// A leader proposes a change only after the one before is committed. Going by members that are two
	// changes old could elect a second leader.
	if len(changes) > 1 {
		state.Commit = max(state.Commit, changes[len(changes)-2])
	}
	last, err := log.LastIndex()
	for i := 0; err == nil; i++ {
		if i == len(changes) || changes[i] > state.Commit {
			// All that a sole voter has stored is committed. Raft relies on it to know that: it answers
			// barriers before it has committed anything in its own term.
			if slices.Equal(members.Voters, []uint64{self}) {
				state.Commit = last
			}
		}
		if i == len(changes) || changes[i] > state.Commit {
			break
		}
		if changes[i] > members.Index {
			var entries []*raftpb.Entry
			if entries, err = log.Entries(changes[i], changes[i]+1, 0); err == nil {
				members = membersOf(entries[0])
			}
		}
	}
	return state, members, err
}
