package posix

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"os"
	"testing"

	"golang.org/x/sys/unix"
)

// A mount fetches a listing in pages of 1,024 names.
const severalPages = 2500

type dirent struct {
	name string
	next int64 // what telldir says after it
}

// readDirents makes one getdents call, and leaves out "." and "..".
func readDirents(t *testing.T, dir *os.File) (entries []dirent) {
	t.Helper()
	buf := make([]byte, 10_000)
	n, err := unix.Getdents(fd(dir), buf)
	must(t, err)
	for rest := buf[:n]; len(rest) > 0; rest = rest[binary.NativeEndian.Uint16(rest[16:]):] {
		if name, _, _ := bytes.Cut(rest[19:], []byte{0}); name[0] != '.' {
			entries = append(entries, dirent{string(name), int64(binary.NativeEndian.Uint64(rest[8:]))})
		}
	}
	return entries
}

func fill(t *testing.T, dir string) (names []string) {
	for i := range severalPages {
		names = append(names, fmt.Sprintf("entry-%04d", i))
		must(t, unix.Mknod(dir+names[i], unix.S_IFREG|0o644, 0))
	}
	return names
}

func TestAListingSkipsAndRepeatsNothingWhileTheDirectoryChanges(t *testing.T) {
	inLayouts(t, func(t *testing.T, a, b string) {
		names, seen := fill(t, a), map[string]int{}
		dir := open(t, b, os.O_RDONLY)
		for entries := readDirents(t, dir); len(entries) > 0; entries = readDirents(t, dir) {
			for _, entry := range entries {
				seen[entry.name]++
			}
			must(t, os.Remove(a+entries[0].name))
			must(t, os.Rename(b+entries[len(entries)-1].name, b+"before-"+entries[0].name))
		}
		for _, name := range names {
			expect(t, name, seen[name], 1)
		}
	}, homeAndAway, everywhere)
}

func TestSeekdirReturnsToAnEntryAfterEarlierOnesHaveGone(t *testing.T) {
	a, b := everywhere.newDir(cluster(t))
	fill(t, a)
	dir := open(t, b, os.O_RDONLY)
	var all []dirent
	for entries := readDirents(t, dir); len(entries) > 0; entries = readDirents(t, dir) {
		all = append(all, entries...)
	}
	expect(t, "entries", len(all), severalPages)
	nameAt := func(offset int64) string {
		_, err := dir.Seek(offset, io.SeekStart)
		must(t, err)
		return readDirents(t, dir)[0].name
	}
	for _, i := range []int{0, 5, 1100} {
		must(t, os.Remove(a+all[i].name))
	}
	for _, i := range []int{2400, 1500, 10, 1021, 1022, 2046} {
		expect(t, "the entry after "+all[i].name, nameAt(all[i].next), all[i+1].name)
	}
	expect(t, "the first entry after rewinding", nameAt(0), all[1].name)
}
