package multicast

import (
	"fmt"

	"go.etcd.io/raft/v3/raftpb"

	"globalfs/internal/wire/ringwire"
	"globalfs/multicast/core"
	"globalfs/multicast/raftlog"
)

func encodeBatch(batch core.Batch) *ringwire.Batch {
	encoded := &ringwire.Batch{
		Ring: int8(batch.Ring), Sender: int64(batch.From), Receiver: int64(batch.To), Messages: make([]*ringwire.Message, len(batch.Messages)),
		Relayed: int64(batch.Relay.Relayed), Everywhere: int64(batch.Relay.Everywhere), Available: int64(batch.Relay.Available),
	}
	if batch.Members != nil {
		encoded.Members = batch.Members.Encode()
	}
	for i, m := range batch.Messages {
		encoded.Messages[i] = &ringwire.Message{
			Kind: int8(m.GetType()), Term: int64(m.GetTerm()), LogTerm: int64(m.GetLogTerm()), Index: int64(m.GetIndex()),
			Commit: int64(m.GetCommit()), Reject: m.GetReject(), RejectHint: int64(m.GetRejectHint()),
			Context: m.GetContext(), Entries: encodeEntries(m.GetEntries()),
		}
	}
	return encoded
}

func encodeEntries(entries []*raftpb.Entry) []*ringwire.Entry {
	encoded, backing := make([]*ringwire.Entry, len(entries)), make([]ringwire.Entry, len(entries))
	for i, entry := range entries {
		backing[i] = ringwire.Entry{Term: int64(entry.GetTerm()), Kind: int8(entry.GetType()), Data: entry.GetData()}
		encoded[i] = &backing[i]
	}
	return encoded
}

func decodeBatch(encoded *ringwire.Batch) (core.Batch, error) {
	batch := core.Batch{
		Ring: Ring(encoded.Ring), From: uint64(encoded.Sender), To: uint64(encoded.Receiver), Messages: make([]*raftpb.Message, len(encoded.Messages)),
		Relay: core.RelayReport{Relayed: Index(encoded.Relayed), Everywhere: Index(encoded.Everywhere), Available: Index(encoded.Available)},
	}
	if batch.Ring != Regional && batch.Ring != Global {
		return core.Batch{}, fmt.Errorf("there is no ring %d", encoded.Ring)
	}
	if members, ok := raftlog.DecodeMembers(encoded.Members); ok {
		batch.Members = &members
	} else if encoded.Members != nil {
		return core.Batch{}, fmt.Errorf("no ring has the members %v", encoded.Members)
	}
	for i, m := range encoded.Messages {
		if !wellFormed(m) {
			return core.Batch{}, fmt.Errorf("no member sends such a %v", raftpb.MessageType(m.Kind))
		}
		batch.Messages[i] = decodeMessage(m, batch.From, batch.To)
	}
	return batch, nil
}

// wellFormed keeps out what Raft would take for a local event, or would index without a check.
func wellFormed(m *ringwire.Message) bool {
	switch raftpb.MessageType(m.Kind) {
	case raftpb.MsgReadIndex:
		return m.Term == 0 && len(m.Entries) == 1
	case raftpb.MsgHeartbeat, raftpb.MsgHeartbeatResp:
		return m.Term > 0 && (len(m.Context) == 0 || len(m.Context) == 8)
	case raftpb.MsgProp, raftpb.MsgApp, raftpb.MsgAppResp, raftpb.MsgSnap, raftpb.MsgReadIndexResp,
		raftpb.MsgPreVote, raftpb.MsgPreVoteResp, raftpb.MsgVote, raftpb.MsgVoteResp, raftpb.MsgTimeoutNow:
		return m.Term > 0 && m.Index >= 0
	}
	return false
}

func decodeMessage(m *ringwire.Message, from, to uint64) *raftpb.Message {
	// Raft's fields are pointers; these share one allocation.
	n := &struct {
		kind                                         raftpb.MessageType
		from, to, term, logTerm, index, commit, hint uint64
		reject                                       bool
	}{raftpb.MessageType(m.Kind), from, to, uint64(m.Term), uint64(m.LogTerm), uint64(m.Index), uint64(m.Commit), uint64(m.RejectHint), m.Reject}
	decoded := &raftpb.Message{
		Type: &n.kind, From: &n.from, To: &n.to, Term: &n.term, LogTerm: &n.logTerm, Index: &n.index, Commit: &n.commit,
		Reject: &n.reject, RejectHint: &n.hint, Context: m.Context, Entries: make([]*raftpb.Entry, len(m.Entries)),
	}
	for i, entry := range m.Entries {
		e := &struct {
			kind        raftpb.EntryType
			index, term uint64
		}{raftpb.EntryType(entry.Kind), n.index + 1 + uint64(i), uint64(entry.Term)}
		decoded.Entries[i] = &raftpb.Entry{Type: &e.kind, Index: &e.index, Term: &e.term, Data: entry.Data}
	}
	return decoded
}
