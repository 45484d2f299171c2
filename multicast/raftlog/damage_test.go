package raftlog

import (
	"errors"
	"math"
	"slices"
	"strings"
	"testing"

	"go.etcd.io/raft/v3/raftpb"

	"globalfs/internal/wire/ringwire"
	"globalfs/multicast/disk"
	"globalfs/multicast/fileheader"
)

// image is the files of a directory.
type image map[string][]byte

func imageOf(dir disk.Dir) image {
	files := image{}
	for _, name := range must(dir.List()) {
		file := must(dir.Open(name))
		files[name] = must(disk.ReadRange(file, 0, must(file.Size())))
	}
	return files
}

// with returns a directory in which one file has other bytes, or is missing if they are nil.
func (files image) with(changed string, data []byte) disk.Dir {
	dir := disk.NewMemory()
	for name, content := range files {
		if name == changed {
			content = data
		}
		if content != nil {
			must(must(dir.Create(name)).WriteAt(content, 0))
		}
	}
	return dir
}

func flipped(data []byte, at int64) []byte {
	data = slices.Clone(data)
	data[at] ^= 0x10
	return data
}

func appendEntry(log *Log, data string) {
	check(log.Write(Update{Entries: []*raftpb.Entry{newEntry(must(log.LastIndex())+1, 1, data)}, State: State{Term: 1}}))
}

func TestATornLastRecordIsDroppedAtEveryLength(t *testing.T) {
	dir := disk.NewMemory()
	log := must(Open(dir, small))
	appendEntry(log, "kept")
	start := log.tail.length
	appendEntry(log, "the record that is torn")
	files, name, end := imageOf(dir), log.fileName(1), log.tail.length
	for cut := start; cut < end; cut++ {
		short := files[name][:cut:cut]
		for _, torn := range [][]byte{short, append(short, make([]byte, 100)...), flipped(files[name], cut)} {
			dir := files.with(name, torn)
			appendEntry(must(Open(dir, small)), "next")
			entries := must(must(Open(dir, small)).Entries(1, 3, math.MaxUint64))
			if describe(entries[0]) != "1/1/kept" || describe(entries[1]) != "2/1/next" {
				t.Fatalf("torn at byte %d, the log has %v", cut, entries)
			}
		}
	}
}

// threeSegments returns a closed log, and the length of each file without the record that seals it.
func threeSegments() (*Log, image, []int64) {
	dir, options := disk.NewMemory(), small
	options.SegmentBytes = 100
	log, lengths := must(Open(dir, options)), make([]int64, 3)
	for len(log.segments) < 3 || log.tail.length < options.SegmentBytes {
		appendEntry(log, "some data")
		lengths[len(log.segments)-1] = log.tail.length
	}
	check(log.Close())
	return log, imageOf(dir), lengths
}

func TestDamageToAnySyncedByteIsAnError(t *testing.T) {
	log, files, lengths := threeSegments()
	for i, length := range lengths {
		name := log.fileName(int64(i + 1))
		for at := range length {
			want := fileheader.ErrDamaged
			if at >= 4 && at < 8 {
				want = fileheader.ErrUnknownVersion
			}
			if _, err := Open(files.with(name, flipped(files[name], at)), small); !errors.Is(err, want) || !strings.Contains(err.Error(), name) {
				t.Fatalf("a flip at byte %d of %s gave %v", at, name, err)
			}
		}
	}
}

func TestAMissingOrShortenedSegmentIsAnError(t *testing.T) {
	log, files, lengths := threeSegments()
	name := log.fileName(2)
	for _, data := range [][]byte{nil, {}, files[name][:lengths[1]-1]} {
		if _, err := Open(files.with(name, data), small); !errors.Is(err, fileheader.ErrDamaged) {
			t.Errorf("a segment of %d bytes gave %v", len(data), err)
		}
	}
}

func TestDamageAfterOpeningIsFoundOnReading(t *testing.T) {
	log, files, _ := threeSegments()
	dir, name := files.with("", nil), log.fileName(1)
	log = must(Open(dir, small))
	must(must(dir.Open(name)).WriteAt(flipped(files[name], int64(strings.Index(string(files[name]), "some data"))), 0))
	if _, err := log.Entries(1, 4, math.MaxUint64); !errors.Is(err, fileheader.ErrDamaged) {
		t.Errorf("reading gave %v", err)
	}
}

// checkOpens demands that a log is either refused as damaged, or can be read whole.
func checkOpens(t *testing.T, dir disk.Dir) {
	log, err := Open(dir, small)
	if err == nil {
		_, err = log.Entries(must(log.FirstIndex()), must(log.LastIndex())+1, math.MaxUint64)
	} else if errors.Is(err, fileheader.ErrDamaged) || errors.Is(err, fileheader.ErrUnknownVersion) {
		return
	}
	if err != nil {
		t.Error(err)
	}
}

func FuzzSegment(f *testing.F) {
	log, files, lengths := threeSegments()
	name := log.fileName(3)
	f.Add(files[name][:lengths[2]])
	f.Fuzz(func(t *testing.T, data []byte) { checkOpens(t, files.with(name, data)) })
}

// FuzzRecords gets past the checksums: each four bytes become a record's kind and numbers.
func FuzzRecords(f *testing.F) {
	f.Add(byte(0), []byte{kindEntry, 1, 1, 0, kindEntry, 2, 1, 0, kindState, 2, 1, 1, kindEntry, 2, 2, 0})
	f.Fuzz(func(t *testing.T, base byte, data []byte) {
		dir := disk.NewMemory()
		file := must(dir.Create((&Log{options: small}).fileName(1)))
		header := &ringwire.SegmentHeader{Sequence: 1, BaseIndex: int64(base), Members: &ringwire.Members{}}
		written := tail{file: file, length: must(segmentFormat.Write(file, header))}
		for ; len(data) >= 4; data = data[4:] {
			written.add(record{kind: data[0], numbers: [3]uint64{uint64(data[1]), uint64(data[2]), uint64(data[3])}})
		}
		check(written.write())
		checkOpens(t, dir)
	})
}
