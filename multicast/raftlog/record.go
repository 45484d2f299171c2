package raftlog

import (
	"encoding/binary"

	"go.etcd.io/raft/v3/raftpb"

	"globalfs/multicast/fileheader"
)

// A record's header has four numbers of four bytes: the body's length, how much of the segment had
// been synced when the record was written, the body's checksum, and the header's own.
const recordHeaderSize = 16

// A body is a kind and three uvarints.
const (
	kindEntry = 1 // index, term and entry type, then the entry's data
	kindState = 2 // term, vote and commit index
)

type record struct {
	kind    byte
	numbers [3]uint64
	data    []byte
}

func entryRecord(e *raftpb.Entry) record {
	return record{kindEntry, [3]uint64{e.GetIndex(), e.GetTerm(), uint64(e.GetType())}, e.GetData()}
}

func stateRecord(s State) record {
	return record{kind: kindState, numbers: [3]uint64{s.Term, s.Vote, s.Commit}}
}

func (r record) entry() *raftpb.Entry {
	return &raftpb.Entry{Index: &r.numbers[0], Term: &r.numbers[1], Type: raftpb.EntryType(r.numbers[2]).Enum(), Data: r.data}
}

func (r record) state() State { return State{r.numbers[0], r.numbers[1], r.numbers[2]} }

// salt ties a record to its segment and offset, so that no payload can pass for a record.
type salt uint32

func (s salt) headerSum(header []byte, offset int64) uint32 {
	return fileheader.Checksum(uint32(s)+uint32(offset), header[:recordHeaderSize-4])
}

// appendRecord encodes a record that will be written at offset.
func (s salt) appendRecord(dst []byte, r record, offset, synced int64) []byte {
	start := len(dst)
	dst = append(append(dst, make([]byte, recordHeaderSize)...), r.kind)
	for _, number := range r.numbers {
		dst = binary.AppendUvarint(dst, number)
	}
	dst = append(dst, r.data...)
	header, body := dst[start:], dst[start+recordHeaderSize:]
	binary.BigEndian.PutUint32(header, uint32(len(body)))
	binary.BigEndian.PutUint32(header[4:], uint32(synced))
	binary.BigEndian.PutUint32(header[8:], fileheader.Checksum(0, body))
	binary.BigEndian.PutUint32(header[12:], s.headerSum(header, offset))
	return dst
}

func (s salt) hasHeader(data []byte, offset int64) bool {
	return len(data) >= recordHeaderSize && binary.BigEndian.Uint32(data[12:]) == s.headerSum(data, offset)
}

// parseRecord decodes the record that data starts with, and which aliases it. The size is 0 if there is none.
func (s salt) parseRecord(data []byte, offset int64) (r record, size int) {
	if !s.hasHeader(data, offset) {
		return record{}, 0
	}
	size = recordHeaderSize + int(binary.BigEndian.Uint32(data))
	if size == recordHeaderSize || size > len(data) {
		return record{}, 0
	}
	body := data[recordHeaderSize:size:size]
	if binary.BigEndian.Uint32(data[8:]) != fileheader.Checksum(0, body) {
		return record{}, 0
	}
	r.kind, r.data = body[0], body[1:]
	for i := range r.numbers {
		number, n := binary.Uvarint(r.data)
		if n <= 0 {
			return record{}, 0
		}
		r.numbers[i], r.data = number, r.data[n:]
	}
	return r, size
}

// wasSynced reports whether any record in tail, which starts at offset, says that the byte at offset had
// been synced. That tells damage from a torn write, whose sectors may reach the disk in any order.
func (s salt) wasSynced(tail []byte, offset int64) bool {
	for at := offset; len(tail) >= recordHeaderSize; tail, at = tail[1:], at+1 {
		synced := int64(binary.BigEndian.Uint32(tail[4:]))
		if offset < synced && synced <= at && s.hasHeader(tail, at) {
			return true
		}
	}
	return false
}
