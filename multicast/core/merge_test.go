package core

import (
	"bytes"
	"testing"

	"go.etcd.io/raft/v3/raftpb"
)

func TestMerge(t *testing.T) {
	relayed := func(index uint64, kind raftpb.EntryType) []byte {
		return relayedEntry(&raftpb.Entry{Index: &index, Type: &kind, Data: []byte("global")})
	}
	for _, test := range []struct {
		name    string
		data    []byte
		ring    Ring
		global  Index
		payload string
	}{
		{"a leader's first entry", nil, Regional, 4, ""},
		{"a regional payload", localEntry([]byte("local")), Regional, 4, "local"},
		{"the next global entry", relayed(5, raftpb.EntryNormal), Global, 5, "global"},
		{"a change of the global ring's members", relayed(5, raftpb.EntryConfChange), Global, 5, ""},
		{"a global entry that was delivered", relayed(4, raftpb.EntryNormal), Regional, 4, ""},
		{"a global entry after a gap", relayed(6, raftpb.EntryNormal), Regional, 4, ""},
	} {
		got, err := merge(Position{9, 4}, &raftpb.Entry{Index: new(uint64(10)), Data: test.data})
		if err != nil || got.Ring != test.ring || got.Position != (Position{10, test.global}) || string(got.Payload) != test.payload {
			t.Errorf("%s gave %+v, %v", test.name, got, err)
		}
	}
}

func FuzzMerge(f *testing.F) {
	f.Add([]byte{tagRelayed, 5, 'x'})
	f.Add([]byte{tagRelayed})
	f.Add([]byte{9, 5})
	f.Fuzz(func(t *testing.T, data []byte) {
		got, err := merge(Position{9, 4}, &raftpb.Entry{Index: new(uint64(10)), Data: data})
		if err != nil {
			return
		}
		known := len(data) == 0 || data[0] == tagLocal || data[0] == tagRelayed
		if !known || got.Position != (Position{10, 4 + Index(got.Ring)}) || !bytes.HasSuffix(data, got.Payload) {
			t.Errorf("%q gave %+v", data, got)
		}
	})
}
