package client_test

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sync/errgroup"

	"globalfs/client"
)

func openNew(t *testing.T, files *client.Client, name string, flags int) *client.File {
	t.Helper()
	f, err := files.OpenFile(t.Context(), name, flags|os.O_CREATE, 0o644)
	must(t, err)
	t.Cleanup(func() { must(t, f.Close()) })
	return f
}

func noiseOf(seed byte, size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data)
	return data
}

func yankOf(t *testing.T, f *client.File, offset, length int64) client.Slice {
	t.Helper()
	s, err := f.Yank(offset, length)
	must(t, err)
	return s
}

func expectBytes(t *testing.T, files *client.Client, name string, want []byte) {
	t.Helper()
	if got, err := files.ReadFile(t.Context(), name); err != nil || !bytes.Equal(got, want) {
		t.Fatalf("%s has %d other bytes than the %d wanted: %v", name, len(got), len(want), err)
	}
}

func TestSlicingInAPartitionMovesNoBytes(t *testing.T) {
	t.Parallel()
	for _, partition := range []string{"us-west", "us-east", "global"} {
		t.Run(partition, func(t *testing.T) {
			dir, connect := cluster(t, partition)
			ctx, writer, files, data := t.Context(), connect(client.Options{}), connect(client.Options{}), noiseOf(1, 1<<20)
			source := openNew(t, writer, dir+"/source", os.O_WRONLY)
			_, err := source.Write(data)
			must(t, errors.Join(err, source.Sync()))

			must(t, errors.Join(files.Copy(ctx, dir+"/source", dir+"/copy"), files.Concat(ctx, dir+"/twice", []string{dir + "/source", dir + "/copy"}, 0o600)))
			f := openNew(t, files, dir+"/copy", os.O_RDWR)
			middle := yankOf(t, f, 300_001, 400_000)
			must(t, errors.Join(f.Paste(7, middle), f.Append(middle.Section(5, 10), middle.Section(399_999, 10)), f.Punch(1, 2), files.Remove(ctx, dir+"/source")))
			if stats := files.Stats(); stats.BytesToServers+stats.BytesFromServers != 0 || stats.Commands == 0 {
				t.Errorf("the counts are %+v", stats)
			}
			expectBytes(t, writer, dir+"/twice", slices.Concat(data, data))
			expectBytes(t, writer, dir+"/copy",
				slices.Concat(data[:1], []byte{0, 0}, data[3:7], data[300_001:700_001], data[400_007:], data[300_006:300_016], data[700_000:700_001]))
		})
	}
}

func TestHolesStayHoles(t *testing.T) {
	t.Parallel()
	dir, connect := cluster(t, "us-west")
	files := connect(client.Options{})
	const tebibyte = 1 << 40
	sparse, target := openNew(t, files, dir+"/sparse", os.O_RDWR), openNew(t, files, "us-east/"+strings.ReplaceAll(dir, "/", "-"), os.O_RDWR)
	_, err := sparse.WriteAt([]byte("island"), tebibyte)
	must(t, errors.Join(err, sparse.Truncate(2*tebibyte)))
	whole := yankOf(t, sparse, 0, math.MaxInt64)
	must(t, target.Append(whole, whole))
	info, err := target.Stat()
	must(t, err)
	got := make([]byte, 8)
	_, err = target.ReadAt(got, 3*tebibyte-1)
	if blocks := info.Sys().(*syscall.Stat_t).Blocks; err != nil || string(got) != "\x00island\x00" || info.Size() != 4*tebibyte || blocks != 1 {
		t.Errorf("read %q of %d bytes in %d sectors: %v", got, info.Size(), blocks, err)
	}
}

func TestAppendsOfManyClientsLandWhole(t *testing.T) {
	t.Parallel()
	t.Run("with delegations", func(t *testing.T) { appendAtOnce(t, client.Options{}) })
	t.Run("without", func(t *testing.T) { appendAtOnce(t, client.Options{NoDelegations: true}) })
}

// Each append is a letter, a hole, and the letter again. Some are slices, and some are bytes.
func appendAtOnce(t *testing.T, options client.Options) {
	dir, connect := cluster(t, "us-west")
	const clients, appends, size = 4, 20, 1000
	recordOf := func(letter byte) []byte {
		return slices.Concat(bytes.Repeat([]byte{letter}, 400), make([]byte, 200), bytes.Repeat([]byte{letter}, 400))
	}
	var appenders errgroup.Group
	for i := range byte(clients) {
		options.Region = []string{"us-west", "us-east"}[i/3]
		files, record := connect(options), recordOf('a'+i)
		own, log := openNew(t, files, fmt.Sprint(dir, "/", i), os.O_RDWR), openNew(t, files, dir+"/log", os.O_WRONLY|os.O_APPEND)
		_, err := own.Write(record)
		must(t, errors.Join(err, own.Punch(400, 200)))
		s, before, neverHeld := yankOf(t, own, 0, size), files.Stats().Commands, options.NoDelegations
		appenders.Go(func() (err error) {
			for n := 0; n < appends && err == nil; n++ {
				if n%4 == int(i) {
					_, err = log.Write(record)
				} else {
					err = log.Append(s.Section(0, 500), s.Section(500, 500))
				}
			}
			// Only the recall of a grant makes a client send a command again.
			if sent := files.Stats().Commands - before; neverHeld && sent != appends {
				t.Errorf("%d appends took %d commands", appends, sent)
			}
			return errors.Join(err, log.Sync())
		})
	}
	must(t, appenders.Wait())
	log, err := connect(client.Options{}).ReadFile(t.Context(), dir+"/log")
	must(t, err)
	counts := map[byte]int{}
	for record := range slices.Chunk(log, size) {
		if counts[record[0]]++; !bytes.Equal(record, recordOf(record[0])) {
			t.Fatalf("an append is torn: %q", record)
		}
	}
	if want := fmt.Sprint(map[byte]int{'a': appends, 'b': appends, 'c': appends, 'd': appends}); fmt.Sprint(counts) != want {
		t.Errorf("the appends by letter are %v", counts)
	}
}

func TestWrongSlicingChangesNothing(t *testing.T) {
	t.Parallel()
	dir, connect := cluster(t, "us-west")
	ctx, files, name := t.Context(), connect(client.Options{}), dir+"/f"
	must(t, errors.Join(files.WriteFile(ctx, name, []byte("precious"), 0o644), files.Link(ctx, name, dir+"/link"), files.WriteFile(ctx, dir+"/other", []byte("x"), 0o644)))
	reader, writer, appender := openNew(t, files, name, os.O_RDONLY), openNew(t, files, name, os.O_WRONLY), openNew(t, files, name, os.O_RDWR|os.O_APPEND)
	directory, err := files.Open(ctx, dir)
	must(t, errors.Join(err, directory.Close()))
	s := yankOf(t, reader, 1, 3)
	failure := func(_ client.Slice, err error) error { return err }
	for what, outcome := range map[string][2]error{
		"yank without read access":    {failure(writer.Yank(0, 1)), syscall.EBADF},
		"the same with its bytes":     {failure(writer.YankInto(make([]byte, 1), 0)), syscall.EBADF},
		"yank before the start":       {failure(reader.Yank(-1, 1)), syscall.EINVAL},
		"yank of a negative length":   {failure(reader.Yank(0, -1)), syscall.EINVAL},
		"yank far past the end":       {failure(reader.Yank(math.MaxInt64, math.MaxInt64)), nil},
		"yank when closed":            {failure(directory.Yank(0, 1)), fs.ErrClosed},
		"paste without write access":  {reader.Paste(0, s), syscall.EBADF},
		"append without write access": {reader.Append(s), syscall.EBADF},
		"punch without write access":  {reader.Punch(0, 1), syscall.EBADF},
		"paste with O_APPEND":         {appender.Paste(0, s), syscall.EINVAL},
		"paste before the start":      {writer.Paste(-1, s), syscall.EINVAL},
		"paste past the largest size": {writer.Paste(math.MaxInt64, s), syscall.EFBIG},
		"paste of nothing":            {writer.Paste(100, client.Slice{}), nil},
		"paste of too many extents":   {writer.Paste(0, slices.Repeat([]client.Slice{s}, client.MaxSliceExtents+1)...), syscall.E2BIG},
		"punch past the end":          {writer.Punch(8, math.MaxInt64), nil},
		"copy onto itself":            {files.Copy(ctx, name, dir+"/link"), syscall.EINVAL},
		"copy of a directory":         {files.Copy(ctx, dir, name), syscall.EISDIR},
		"copy onto a directory":       {files.Copy(ctx, name, dir), syscall.EISDIR},
		"copy to an eventual path":    {files.Copy(ctx, dir+"/other", dir+"/.EventualConsistency/f"), syscall.ENOTSUP},
		"concat of a missing file":    {files.Concat(ctx, name, []string{dir + "/none"}, 0o644), fs.ErrNotExist},
	} {
		if !errors.Is(outcome[0], outcome[1]) {
			t.Errorf("%s gave %v, want %v", what, outcome[0], outcome[1])
		}
	}
	expectBytes(t, files, name, []byte("precious"))
}

func TestTheEncodingOfASliceIsAsDocumented(t *testing.T) {
	encoded, err := hex.DecodeString(hex.EncodeToString([]byte("GLFSSLC1")) + "0002" + "0000000000000064" +
		"000000000000000a" + "0000000000000014" + strings.Repeat("ab", 32) + "00000003" + "00000004")
	must(t, err)
	encoded = binary.BigEndian.AppendUint32(encoded, crc32.ChecksumIEEE(encoded))
	var s client.Slice
	must(t, s.UnmarshalBinary(encoded))
	if again, err := s.MarshalBinary(); err != nil || !bytes.Equal(again, encoded) {
		t.Errorf("it is encoded again as %x, %v", again, err)
	}
	if s.Len() != 100 || s.Section(0, 10).NumExtents() != 0 || s.Section(29, 1).NumExtents() != 1 || s.Section(30, 70).NumExtents() != 0 {
		t.Errorf("the extent of the %v is not from 10 up to 30", s)
	}
}

func TestDamagedEncodingsAreRefused(t *testing.T) {
	t.Parallel()
	dir, connect := cluster(t, "us-west")
	f := openNew(t, connect(client.Options{}), dir+"/f", os.O_RDWR)
	_, err := io.WriteString(f, "some bytes")
	must(t, err)
	s := yankOf(t, f, 2, 5)
	encoded, err := s.MarshalBinary()
	must(t, err)
	for i := range encoded {
		flipped := slices.Clone(encoded)
		flipped[i] ^= 1
		for _, damaged := range [][]byte{flipped, encoded[:i]} {
			if err := new(client.Slice).UnmarshalBinary(damaged); !errors.Is(err, fs.ErrInvalid) {
				t.Fatalf("damage at byte %d gave %v", i, err)
			}
		}
	}
	if got := fmt.Sprintf("%+v", s); got != "slice of 5 bytes" {
		t.Errorf("a slice prints as %s", got)
	}
}
