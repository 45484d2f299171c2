package random

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sys/unix"
)

// These functions judge what a mount that has caught up shows of a file.

// judgeRead judges what a call has read. It must show every store of its own mount.
func (f *file) judgeRead(m mount, asked span, got []byte) error {
	if want := asked.overlap(span{0, f.size()}).length(); len(got) != want {
		return fmt.Errorf("got %d bytes, want %d: %v has %d", len(got), want, f, f.size())
	}
	return f.judgeBytes(asked.from, got, func(st *store) bool { return st.by.mount != m })
}

// judgeLoad judges what a mapping shows. Beyond the end of the file, its last page has zeros.
func (f *file) judgeLoad(v view, at int, got []byte) error {
	return f.judgeBytes(at, got, func(st *store) bool { return st.by.view != v })
}

// judgeFreshLoad is like judgeLoad, but passes over the bytes that may follow a little later.
func (f *file) judgeFreshLoad(v view, at int, got []byte) error {
	fresh := padded(f.data, span{at, at + len(got)})
	for i, stale := range f.kernel(v).stale[at : at+len(got)] {
		if !stale {
			fresh[i] = got[i]
		}
	}
	return f.judgeLoad(v, at, fresh)
}

func (f *file) judgeBytes(at int, got []byte, mayLack func(*store) bool) error {
	seen := span{at, at + len(got)}
	want := padded(f.data, seen)
	for _, st := range filter(f.unsynced, mayLack) {
		both := st.overlap(seen)
		for i := both.from; i < both.to; i++ {
			if got[i-at] == st.before[i-st.from] {
				want[i-at] = got[i-at]
			}
		}
	}
	if bytes.Equal(got, want) {
		return nil
	}
	first, last := 0, len(got)-1
	for got[first] == want[first] {
		first++
	}
	for got[last] == want[last] {
		last--
	}
	return fmt.Errorf("%v differs in %v: got %.12x, want %.12x", f, span{at + first, at + last + 1}, got[first:last+1], want[first:last+1])
}

// fillsOn returns the holes as a mount must show them.
func (f *file) fillsOn(m mount) []fill {
	fills := slices.Clone(f.fills[:f.size()])
	for _, st := range f.unsynced {
		for i := st.from; i < min(st.to, f.size()); i++ {
			if st.by.mount != m && fills[i] == solid && st.before[i-st.from] == 0 {
				fills[i] = either
			}
		}
	}
	return fills
}

func (f *file) judgeAttributes(m mount, st unix.Stat_t) error {
	var counts [either + 1]int64
	for _, kind := range f.fillsOn(m) {
		counts[kind]++
	}
	least, most := (counts[solid]+511)/512, (counts[solid]+counts[either]+511)/512
	switch {
	case st.Ino != f.ino:
		return fmt.Errorf("%v has the inode %d, want %d", f, st.Ino, f.ino)
	case st.Size != int64(f.size()):
		return fmt.Errorf("%v has the size %d, want %d", f, st.Size, f.size())
	case st.Blocks < least || st.Blocks > most:
		return fmt.Errorf("%v has %d blocks, want %d to %d", f, st.Blocks, least, most)
	case (st.Nlink == 0) != (f.dir == nil):
		return fmt.Errorf("%s, but has %d links", f.describe(), st.Nlink)
	}
	return nil
}

// judgeSeek judges the result of SEEK_DATA, which looks for what is solid, or of SEEK_HOLE.
func (f *file) judgeSeek(m mount, from int, sought fill, got int, err error) error {
	fills := f.fillsOn(m)
	switch {
	case errors.Is(err, unix.ENXIO) && from >= len(fills):
		return nil
	case errors.Is(err, unix.ENXIO) && sought == solid:
		got = len(fills)
	case err != nil:
		return err
	case from >= len(fills) || got < from || got > len(fills) || got == len(fills) && sought == solid:
		return fmt.Errorf("it returned %d, and %v has %d bytes", got, f, len(fills))
	}
	if missed := slices.Index(fills[from:got], sought); missed >= 0 {
		return fmt.Errorf("it went on to %d, past what it looks for at %d", got, from+missed)
	}
	if got < len(fills) && fills[got] != sought && fills[got] != either {
		return fmt.Errorf("it returned %d, where there is not what it looks for", got)
	}
	return nil
}
