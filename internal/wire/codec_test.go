package wire_test

import (
	"bytes"
	"encoding/binary"
	"reflect"
	"strings"
	"testing"

	"globalfs/internal/wire"
	"globalfs/internal/wire/blockwire"
)

var sample = &blockwire.PutRequest{Partition: 3, Blocks: []*blockwire.Block{{Name: []byte("n"), Salt: []byte("s"), Data: []byte("data"), Stamp: -1}}}

func marshal(t testing.TB, m wire.Message) []byte {
	data, err := wire.Marshal(m)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func TestRoundTripAliasesBinaryFields(t *testing.T) {
	data, got := marshal(t, sample), &blockwire.PutRequest{}
	if err := wire.Unmarshal(data, got); err != nil || !reflect.DeepEqual(got, sample) {
		t.Fatalf("got %v, %v", got, err)
	}
	if field := got.Blocks[0].Data; &field[0] != &data[bytes.Index(data, field)] || cap(field) != len(field) {
		t.Error("a binary field must alias the input, with no room to append over it")
	}
}

func TestTruncatedOrOverlongInputFails(t *testing.T) {
	data := marshal(t, sample)
	for length := range len(data) + 2 {
		err := wire.Unmarshal(append(bytes.Clone(data), 0)[:length], &blockwire.PutRequest{})
		if (err == nil) != (length == len(data)) {
			t.Errorf("%d of %d bytes: %v", length, len(data), err)
		}
	}
}

func TestHugeListIsRefusedAtItsHeader(t *testing.T) {
	for elements, padding := range map[uint64]int{1000: 10, 50_000_000: 0, wire.MaxElements + 1: 2 * wire.MaxElements} {
		data := binary.AppendUvarint([]byte{0x29, 0xfc}, elements) // field 2, a list of structs
		got := &blockwire.PutRequest{}
		err := wire.Unmarshal(append(data, make([]byte, padding)...), got)
		if err == nil || !strings.Contains(err.Error(), "list begin") || cap(got.Blocks) > 0 {
			t.Errorf("%d elements: room for %d, and error %v", elements, cap(got.Blocks), err)
		}
	}
}

func FuzzUnmarshal(f *testing.F) {
	f.Add(marshal(f, sample))
	f.Add(bytes.Repeat([]byte{0xfc}, 1000)) // unknown structs, nested
	f.Fuzz(func(t *testing.T, data []byte) {
		first, second := &blockwire.PutRequest{}, &blockwire.PutRequest{}
		if wire.Unmarshal(data, first) != nil {
			return
		}
		encoded := marshal(t, first)
		if err := wire.Unmarshal(encoded, second); err != nil || !bytes.Equal(encoded, marshal(t, second)) {
			t.Errorf("%v became %v, %v", first, second, err)
		}
	})
}
