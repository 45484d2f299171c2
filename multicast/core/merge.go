package core

import (
	"encoding/binary"
	"fmt"

	"go.etcd.io/raft/v3/raftpb"
)

// Ring names one of the two rings that a replica belongs to.
type Ring uint8

// The numbers are part of the protocol.
const (
	Regional Ring = iota
	Global
)

func (r Ring) String() string {
	if r == Regional {
		return "regional"
	}
	return "global"
}

// Index is a place in a ring's log.
type Index uint64

// Position is the last regional index applied, and the last global index delivered.
type Position struct{ Regional, Global Index }

// Delivery is a committed entry of the regional log, as the state machine sees it.
type Delivery struct {
	Ring     Ring
	Position Position // includes this entry
	Payload  []byte   // empty if the entry only advances the position
}

// The first byte of a regional entry. A global entry is a bare payload.
const (
	tagLocal   = 1 // then the payload
	tagRelayed = 2 // then the global index as a uvarint, and the payload
)

func localEntry(payload []byte) []byte {
	return append(append(make([]byte, 0, 1+len(payload)), tagLocal), payload...)
}

func relayedEntry(global *raftpb.Entry) []byte {
	payload := payloadOf(global)
	data := append(make([]byte, 0, 1+binary.MaxVarintLen64+len(payload)), tagRelayed)
	return append(binary.AppendUvarint(data, global.GetIndex()), payload...)
}

func payloadOf(entry *raftpb.Entry) []byte {
	if entry.GetType() != raftpb.EntryNormal {
		return nil
	}
	return entry.GetData()
}

// merge turns the regional entry that follows a position into a delivery. A relayed entry counts only
// if it is the next global one, so the result depends on the regional log alone.
func merge(after Position, entry *raftpb.Entry) (Delivery, error) {
	delivery := Delivery{Ring: Regional, Position: Position{Index(entry.GetIndex()), after.Global}}
	data := payloadOf(entry)
	if len(data) == 0 {
		return delivery, nil
	}
	if data[0] == tagLocal {
		delivery.Payload = data[1:]
		return delivery, nil
	}
	global, size := binary.Uvarint(data[1:])
	if data[0] != tagRelayed || size <= 0 {
		return Delivery{}, fmt.Errorf("regional entry %d has a form that this release does not know", entry.GetIndex())
	}
	if Index(global) == after.Global+1 {
		delivery.Ring, delivery.Position.Global, delivery.Payload = Global, Index(global), data[1+size:]
	}
	return delivery, nil
}
