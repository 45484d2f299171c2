package archive

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"slices"
	"syscall"
	"testing"

	"github.com/cespare/xxhash/v2"

	"globalfs/datastore/block"
	"globalfs/internal/wire/backupwire"
)

type records = []*backupwire.Record

func sample() records {
	b := block.New(block.Key{}, []byte("some bytes"))
	return records{
		{Header: &backupwire.Header{ID: 1, Regions: []*backupwire.Region{{Partition: 1, Name: "west"}}}},
		{Node: &backupwire.Node{Mode: syscall.S_IFDIR, Policy: &backupwire.Policy{Rule: 1, Partitions: []int16{1}}}},
		{Node: &backupwire.Node{Name: "d", Partition: 1, Mode: syscall.S_IFDIR, Xattrs: []*backupwire.Xattr{{Name: "user.a"}}}},
		{Node: &backupwire.Node{Directory: 1, Name: "\xff", Partition: 1, Mode: syscall.S_IFREG, Size: 100, Linked: true}},
		{Extent: &backupwire.Extent{Length: 10, Content: &backupwire.Block{Name: b.Name[:], Salt: b.Salt[:], Data: b.Data}}},
		{Extent: &backupwire.Extent{Offset: 95, Length: 5, BlockOffset: 5}},
		{Link: &backupwire.Link{Directory: 1, Name: "again"}},
		{Node: &backupwire.Node{Name: "l", Mode: syscall.S_IFLNK, Target: "d"}},
	}
}

func written(t testing.TB, all records) []byte {
	var stream bytes.Buffer
	w := NewWriter(&stream)
	for _, record := range all {
		if err := w.Write(record); err != nil {
			t.Fatal(err)
		}
	}
	if err := w.Finish(); err != nil {
		t.Fatal(err)
	}
	return stream.Bytes()
}

func readAll(stream []byte) (records, error) {
	r, err := NewReader(bytes.NewReader(stream))
	if err != nil {
		return nil, err
	}
	for all := (records{{Header: r.Header()}}); ; {
		record, err := r.Next()
		if errors.Is(err, io.EOF) {
			return all, nil
		} else if err != nil {
			return nil, err
		}
		all = append(all, record)
	}
}

func TestRoundTrip(t *testing.T) {
	got, err := readAll(written(t, sample()))
	if err != nil || !slices.EqualFunc(got, sample(), (*backupwire.Record).Equals) {
		t.Errorf("got %v, %v", got, err)
	}
}

func TestEveryTruncationAndEveryChangedByteIsRefused(t *testing.T) {
	stream := written(t, sample())
	for length := 1; length < len(stream); length++ {
		if _, err := readAll(stream[:length]); !errors.Is(err, ErrTruncated) {
			t.Errorf("%d of %d bytes: %v", length, len(stream), err)
		}
	}
	for i := range stream {
		flipped, want := bytes.Clone(stream), []error{ErrDamaged, ErrTruncated}
		if flipped[i] ^= 1 << (i % 8); i < len(magic) {
			want = []error{ErrForeign}
		} else if i < len(magic)+4 {
			want = []error{ErrVersion}
		}
		if _, err := readAll(flipped); !slices.ContainsFunc(want, func(kind error) bool { return errors.Is(err, kind) }) {
			t.Errorf("byte %d: %v", i, err)
		}
	}
	if _, err := readAll(append(stream, 0)); !errors.Is(err, ErrDamaged) {
		t.Errorf("a stray byte: %v", err)
	}
}

func TestNonsenseWithRightChecksumsIsRefused(t *testing.T) {
	for name, spoil := range map[string]func(records){
		"no header":         func(r records) { r[0] = r[1] },
		"two headers":       func(r records) { r[7] = r[0] },
		"no root":           func(r records) { r[1] = r[7] },
		"unlisted region":   func(r records) { r[2].Node.Partition = 2 },
		"dot-dot":           func(r records) { r[2].Node.Name = ".." },
		"local policy":      func(r records) { r[2].Node.Policy = r[1].Node.Policy },
		"bad attribute":     func(r records) { r[2].Node.Xattrs[0].Name = "a" },
		"later directory":   func(r records) { r[3].Node.Directory = 2 },
		"global in local":   func(r records) { r[3].Node.Partition = 0 },
		"wrong bytes":       func(r records) { r[4].Extent.Content.Data[0]++ },
		"overlap":           func(r records) { r[5].Extent.Offset = 9 },
		"past the file":     func(r records) { r[5].Extent.Offset++ },
		"past the block":    func(r records) { r[5].Extent.BlockOffset++ },
		"missing block":     func(r records) { r[5].Extent.Block++ },
		"link to nothing":   func(r records) { r[6].Link.File++ },
		"link across":       func(r records) { r[6].Link.Directory = 0 },
		"extent of a link":  func(r records) { r[5], r[6] = r[6], r[5] },
		"unknown file type": func(r records) { r[7].Node.Mode = 0 },
		"wrong totals":      func(r records) { r[7] = &backupwire.Record{Totals: &backupwire.Totals{}} },
	} {
		spoilt := sample()
		spoil(spoilt)
		if _, err := readAll(written(t, spoilt)); !errors.Is(err, ErrDamaged) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

// resealed mends the checksums, so that a mutation gets past them.
func resealed(stream []byte) []byte {
	stream = bytes.Clone(stream)
	for at := len(magic) + 4; at+lengthSize <= len(stream); at += checksumSize {
		if at += lengthSize + int(binary.BigEndian.Uint32(stream[at:])); at+checksumSize <= len(stream) {
			binary.BigEndian.PutUint64(stream[at:], xxhash.Sum64(stream[:at]))
		}
	}
	return stream
}

func FuzzBackup(f *testing.F) {
	f.Add(written(f, sample()), int64(0))
	f.Fuzz(func(t *testing.T, stream []byte, offset int64) {
		_, _ = BlockAt(bytes.NewReader(stream), max(0, offset))
		all, err := readAll(resealed(stream))
		if err != nil {
			if !slices.ContainsFunc([]error{ErrForeign, ErrVersion, ErrTruncated, ErrDamaged}, func(kind error) bool { return errors.Is(err, kind) }) {
				t.Errorf("refused with %v", err)
			}
			return
		}
		again, err := readAll(written(t, all))
		if err != nil || !bytes.Equal(written(t, again), written(t, all)) {
			t.Errorf("%v became %v, %v", all, again, err)
		}
	})
}
