package namespace

import (
	"math/rand/v2"
	"slices"
	"testing"

	"globalfs/datastore/block"
)

// cell says where one byte of a file comes from. The zero value is in a hole.
type cell struct {
	block  byte
	offset int32
}

func cellsOf(extents Extents, file Ino, size int64) []cell {
	cells := make([]cell, size)
	for e := range extents.Overlapping(file, 0, MaxFileSize) {
		for i := range e.Length {
			cells[e.Offset+i] = cell{e.Block[0], e.BlockOffset + int32(i)}
		}
	}
	return cells
}

func filled(cells []cell) (count int64) {
	for _, c := range cells {
		if c.block != 0 {
			count++
		}
	}
	return count
}

func TestExtentsAgreeWithAnArray(t *testing.T) {
	const size = 200
	random, extents := rand.New(rand.NewPCG(1, 0)), NewExtents()
	var files [3][size]cell
	count := 0
	for step := range 4000 {
		file, start := Ino(random.IntN(len(files))), random.Int64N(size)
		edit := ExtentEdit{Ino: file, Start: start, End: min(size, start+1+random.Int64N(30))}
		cells := files[file][:]
		clear(cells[edit.Start:edit.End])
		for at, hole := edit.Start, random.IntN(4) == 0; at < edit.End && !hole; {
			// Few blocks, at about their offset in the file, so that neighbours can often be joined.
			e := Extent{Offset: at, Length: 1 + random.Int64N(edit.End-at), Block: block.Name{byte(1 + random.IntN(2))}, BlockOffset: int32(at) + random.Int32N(2)}
			for edit.With = append(edit.With, e); at < e.End(); at++ {
				cells[at] = cell{e.Block[0], e.BlockOffset + int32(at-e.Offset)}
			}
		}
		clone, before := extents.Clone(), cellsOf(extents, file, size)
		count += extents.Apply(edit)
		from := random.Int64N(size)
		to := from + random.Int64N(size-from+1)
		switch {
		case !slices.Equal(cellsOf(extents, file, size), cells), count != extents.Len():
			t.Fatalf("step %d: wrong extents after %+v", step, edit)
		case extents.Covered(file, from, to) != filled(cells[from:to]):
			t.Fatalf("step %d: wrong count of bytes from %d to %d", step, from, to)
		case !slices.Equal(cellsOf(clone, file, size), before):
			t.Fatalf("step %d: a clone has changed", step)
		}
	}
}
