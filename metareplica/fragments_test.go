package metareplica

import (
	"fmt"
	"testing"

	"globalfs/datastore/block"
	"globalfs/metareplica/namespace"
)

func TestWhatIsWorthRewriting(t *testing.T) {
	const k = 1 << 10
	type piece struct {
		file         namespace.Ino
		count        int // of extents, each in the next block
		block        byte
		length, tail int64
		hole         int64 // before each
	}
	for name, test := range map[string]struct {
		pieces []piece
		want   string // file:start-end in KiB
	}{
		"whole blocks":                   {[]piece{{1, 40, 0, 256 * k, 0, 0}}, ""},
		"a few small extents":            {[]piece{{1, 7, 0, k, 0, 0}, {2, 7, 10, k, 0, 0}}, ""},
		"many, between large ones":       {[]piece{{1, 2, 0, 256 * k, 0, 0}, {1, 8, 10, k, 0, 0}, {1, 1, 20, 256 * k, 0, 0}}, "1:512-520 "},
		"many, with holes":               {[]piece{{1, 100, 0, k, 0, k}}, ""},
		"more than a window":             {[]piece{{1, 200, 0, 32 * k, 0, 0}}, "1:0-4096 1:4096-6400 "},
		"a sliver":                       {[]piece{{1, 1, 0, 256 * k, 0, 0}, {1, 1, 1, k, 255 * k, 0}}, "1:256-257 "},
		"a sliver of a block in use":     {[]piece{{1, 1, 1, k, 255 * k, 0}, {2, 1, 1, 256 * k, 0, 0}}, ""},
		"a sliver that two files share":  {[]piece{{1, 1, 1, k, 255 * k, 0}, {2, 1, 1, k, 255 * k, 0}}, "1:0-1 2:0-1 "},
		"a sliver that frees too little": {[]piece{{1, 1, 1, k, 8 * k, 0}}, ""},
	} {
		extents, ends := namespace.NewExtents(), map[namespace.Ino]int64{}
		for _, p := range test.pieces {
			for i := range p.count {
				extents.Add(p.file, namespace.Extent{Offset: ends[p.file] + p.hole, Length: p.length, Tail: int32(p.tail), Block: block.Name{p.block + byte(i)}})
				ends[p.file] += p.hole + p.length
			}
		}
		got := ""
		for s := range worthRewriting(extents) {
			got += fmt.Sprintf("%d:%d-%d ", s.file, s.start()/k, s.end()/k)
		}
		if got != test.want {
			t.Errorf("%s: got %q, want %q", name, got, test.want)
		}
	}
}
