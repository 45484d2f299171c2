package core

import (
	"cmp"
	"slices"

	"go.etcd.io/raft/v3/raftpb"

	"globalfs/multicast/raftlog"
)

// A batch ends with the message that takes it past this size.
const maxBatchBytes = 1 << 20

// outbox gathers the messages that one input causes, to send each peer one batch.
type outbox struct {
	ring     *ring
	messages []*raftpb.Message

	acknowledged raftlog.ID // the index and term of the last acknowledgement
	needless     raftlog.ID // of one that may be left out, if it would repeat the last
}

// noteAppend spots an append that only brings a new commit index. Answering those would add a third
// to a ring's messages. If the first answer was lost, the leader asks again without a new commit index.
func (o *outbox) noteAppend(m *raftpb.Message) {
	if len(m.Entries) == 0 && min(m.GetCommit(), m.GetIndex()) > o.ring.state.Commit {
		o.needless = raftlog.ID{Index: m.GetIndex(), Term: m.GetTerm()}
	}
}

func (o *outbox) add(m *raftpb.Message) {
	if m.GetType() == raftpb.MsgAppResp && !m.GetReject() {
		id := raftlog.ID{Index: m.GetIndex(), Term: m.GetTerm()}
		if repeats := id == o.acknowledged; repeats && id == o.needless {
			o.needless = raftlog.ID{}
			return
		}
		o.acknowledged = id
	}
	o.messages = append(o.messages, m)
}

func (o *outbox) send() {
	messages := o.messages
	o.messages = nil
	slices.SortStableFunc(messages, func(a, b *raftpb.Message) int { return cmp.Compare(a.GetTo(), b.GetTo()) })
	for len(messages) > 0 {
		to, count, size := messages[0].GetTo(), 0, 0
		for ; count < len(messages) && messages[count].GetTo() == to && size < maxBatchBytes; count++ {
			for _, entry := range messages[count].Entries {
				size += weight(entry.GetData())
			}
		}
		if !o.sendNow(to, messages[:count:count]) && size > 0 {
			o.ring.raft.ReportUnreachable(to)
		}
		messages = messages[count:]
	}
}

func (o *outbox) sendNow(to uint64, messages []*raftpb.Message) bool {
	g := o.ring
	batch := Batch{Ring: g.which, From: g.self, To: to, Messages: messages, Relay: g.replica.relayReport()}
	if slices.ContainsFunc(messages, func(m *raftpb.Message) bool { return m.GetType() == raftpb.MsgSnap }) {
		batch.Members = new(g.members)
	}
	return g.host.Send(batch)
}
