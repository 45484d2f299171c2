package release

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"math"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"globalfs/internal/wire"
	"globalfs/internal/wire/backupwire"
	"globalfs/internal/wire/journalwire"
	"globalfs/internal/wire/metawire"
	"globalfs/internal/wire/rosterwire"
	"globalfs/multicast/checkpoint"
	"globalfs/multicast/disk"
	"globalfs/multicast/raftlog"
)

// Thrift skips a field whose number or type it does not expect. So one that the IDL has lost would go unnoticed,
// if it only matters after a failure.
func TestEveryFieldThatAReleaseStoredIsStillRead(t *testing.T) {
	eachRecording(t, func(t *testing.T, r recording) {
		for _, line := range without(r.lines(t, inventoryFile), takeInventory(t, r).lines()) {
			t.Errorf("this is no longer read so: %s", line)
		}
	})
}

// inventory counts how often each field of the IDL is set in a recording, and each value of an enum.
type inventory struct {
	t      *testing.T
	counts map[string]int  // by kind of file and field
	held   map[string]bool // for each field of the structs that were met, whether any file has it set
}

func takeInventory(t *testing.T, r recording) *inventory {
	v, dir := &inventory{t: t, counts: map[string]int{}, held: map[string]bool{}}, r.unpack(t)
	replicas, err := filepath.Glob(filepath.Join(dir, "data", "*", "meta"))
	must(t, err)
	for _, replica := range replicas {
		v.addReplica(replica)
		_, record, _ := bytes.Cut(readFile(t, filepath.Join(replica, "..", "membership")), []byte("\n"))
		v.add("membership", record, &rosterwire.Record{})
	}
	for _, record := range frames(readFile(t, filepath.Join(dir, "cache", "journal"))[24:], 8, 0) {
		v.add("journal", record, &journalwire.Record{})
	}
	for _, name := range []string{"backup", "region-backup"} {
		for _, record := range frames(readFile(t, filepath.Join(dir, name))[20:], 4, 8) {
			v.add("backup", record, &backupwire.Record{})
		}
	}
	return v
}

// frames splits records that each have a header, which starts with their length, and a trailer.
func frames(data []byte, header, trailer int) (records [][]byte) {
	for len(data) > 0 {
		end := header + int(binary.BigEndian.Uint32(data))
		records, data = append(records, data[header:end]), data[end+trailer:]
	}
	return records
}

// addReplica counts what a start reads: the checkpoint, and the regional log after it.
func (v *inventory) addReplica(path string) {
	dir, err := disk.OpenDir(path)
	must(v.t, err)
	checkpoints, err := checkpoint.OpenStore(dir)
	must(v.t, err)
	checkpointed := uint64(checkpoints.Newest().RegionalIndex)
	if checkpointed > 0 {
		reader, err := checkpoints.Open()
		must(v.t, err)
		defer reader.Close()
		state, err := io.ReadAll(reader)
		must(v.t, err)
		for _, page := range frames(state[4:len(state)-4], 4, 0) {
			v.add("checkpoint", page, &metawire.Page{})
		}
	}
	log, err := raftlog.Open(dir, raftlog.Options{Name: "regional"})
	must(v.t, err)
	last, err := log.LastIndex()
	must(v.t, err)
	entries, err := log.Entries(checkpointed+1, last+1, math.MaxUint64)
	must(v.t, err)
	for _, entry := range entries {
		if payload := payloadOf(entry.GetData()); entry.GetType() == 0 && len(payload) > 0 {
			v.add("log", payload[1:], &metawire.LogEntry{})
		}
	}
}

func payloadOf(data []byte) []byte {
	const relayed = 2
	if len(data) == 0 {
		return nil
	}
	if data[0] == relayed {
		_, indexLength := binary.Uvarint(data[1:])
		return data[1+indexLength:]
	}
	return data[1:]
}

func (v *inventory) add(file string, encoded []byte, message wire.Message) {
	must(v.t, wire.UnmarshalStored(encoded, message))
	v.walk(file, reflect.ValueOf(message))
}

func (v *inventory) walk(file string, value reflect.Value) {
	switch value = reflect.Indirect(value); value.Kind() {
	case reflect.Struct:
		for i := range value.NumField() {
			name, _, _ := strings.Cut(value.Type().Field(i).Tag.Get("thrift"), ",")
			field := value.Field(i)
			set := !field.IsZero() && (field.Kind() != reflect.Slice || field.Len() > 0)
			qualified := value.Type().String() + "." + name
			v.held[qualified] = v.held[qualified] || set
			if set {
				v.counts[fmt.Sprintf("%s %s.%s", file, value.Type().Name(), name)]++
				v.walk(file, field)
			}
		}
	case reflect.Slice:
		for i := 0; i < value.Len() && value.Type().Elem().Kind() == reflect.Pointer; i++ {
			v.walk(file, value.Index(i))
		}
	case reflect.Int64:
		if enum, ok := value.Interface().(fmt.Stringer); ok {
			v.counts[fmt.Sprintf("%s %s=%s", file, value.Type().Name(), enum)]++
		}
	}
}

func (v *inventory) lines() (lines []string) {
	for key, count := range v.counts {
		lines = append(lines, fmt.Sprint(key, " ", count))
	}
	return sortedSet(lines)
}
