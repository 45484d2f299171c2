package multicast

import (
	"bytes"
	"testing"

	"go.etcd.io/raft/v3/raftpb"

	"globalfs/internal/wire"
	"globalfs/internal/wire/ringwire"
)

func TestLocalEventsAreNotMessages(t *testing.T) {
	for _, m := range []*ringwire.Message{
		{Kind: int8(raftpb.MsgHup), Term: 1},
		{Kind: int8(raftpb.MsgStorageAppendResp), Term: 1},
		{Kind: int8(raftpb.MsgApp)},
		{Kind: int8(raftpb.MsgReadIndex)},
		{Kind: int8(raftpb.MsgHeartbeatResp), Term: 1, Context: []byte{1}},
	} {
		if _, err := decodeBatch(&ringwire.Batch{Messages: []*ringwire.Message{m}}); err == nil {
			t.Errorf("%v was accepted", m)
		}
	}
}

func FuzzBatch(f *testing.F) {
	f.Add(must(wire.Marshal(&ringwire.Batch{Ring: 1, Sender: 2, Relayed: 3, Everywhere: 4, Available: 5, Messages: []*ringwire.Message{{
		Kind: int8(raftpb.MsgApp), Term: 6, LogTerm: 7, Index: 8, Commit: 9, Reject: true, RejectHint: 10, Context: []byte("c"),
		Entries: []*ringwire.Entry{{Term: 11, Kind: 1, Data: []byte("d")}},
	}}})))
	f.Fuzz(func(t *testing.T, data []byte) {
		var encoded ringwire.Batch
		if wire.Unmarshal(data, &encoded) != nil {
			return
		}
		batch, err := decodeBatch(&encoded)
		if err == nil && !bytes.Equal(must(wire.Marshal(encodeBatch(batch))), must(wire.Marshal(&encoded))) {
			t.Errorf("%v came back as %v", &encoded, encodeBatch(batch))
		}
	})
}
