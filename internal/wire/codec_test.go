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

// fill sets every field of a value, so that a seed has them all. A union gets only its first.
func fill(v reflect.Value) {
	switch v.Kind() {
	case reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		fill(v.Elem())
	case reflect.Slice:
		v.Set(reflect.MakeSlice(v.Type(), 1, 1))
		fill(v.Index(0))
	case reflect.Struct:
		_, union := v.Addr().Type().MethodByName("CountSetFields" + v.Type().Name())
		for i := 0; i < v.NumField() && (i == 0 || !union); i++ {
			fill(v.Field(i))
		}
	case reflect.String:
		v.SetString("s")
	}
}

func FuzzUnmarshal(f *testing.F) {
	empty := func(which uint16) reflect.Value {
		return reflect.New(reflect.TypeOf(structs[int(which)%len(structs)]).Elem())
	}
	for which := range uint16(len(structs)) {
		seed := empty(which)
		fill(seed.Elem())
		f.Add(which, marshal(f, seed.Interface().(wire.Message)))
	}
	f.Add(uint16(0), bytes.Repeat([]byte{0xfc}, 1000)) // unknown structs, nested
	f.Fuzz(func(t *testing.T, which uint16, data []byte) {
		message := func() wire.Message { return empty(which).Interface().(wire.Message) }
		first, second, third := message(), message(), message()
		if wire.Unmarshal(data, first) != nil {
			return
		}
		encoded, err := wire.Marshal(first)
		if err != nil {
			if !strings.Contains(err.Error(), "union") { // which may come with no field, or with two
				t.Errorf("%v can't be encoded: %v", first, err)
			}
			return
		}
		// The first encoding may add an empty struct for one that was absent. After that nothing may change.
		if err := wire.Unmarshal(encoded, second); err != nil {
			t.Fatalf("%v can't be decoded again: %v", first, err)
		}
		if err := wire.Unmarshal(marshal(t, second), third); err != nil || !bytes.Equal(marshal(t, second), marshal(t, third)) {
			t.Errorf("%v became %v, %v", second, third, err)
		}
	})
}
