package block

import (
	chunkers "github.com/PlakarKorp/go-cdc-chunkers"
	"github.com/PlakarKorp/go-cdc-chunkers/chunkers/jc"
)

// A chunk is minChunk bytes plus a search for a boundary, which covers meanSearch bytes on average.
// Changing either moves every boundary, so that new files would share no blocks with old ones.
const (
	minChunk   = 128 << 10
	meanSearch = 128 << 10
)

// JC does not search input shorter than NormalSize. With that at MinSize, a boundary doesn't
// depend on how much data follows it.
var chunkSizes = &chunkers.ChunkerOpts{MinSize: minChunk, NormalSize: minChunk, MaxSize: MaxSize}

var chunker = func() *jc.JC {
	c := &jc.JC{}
	if err := c.Setup(&chunkers.ChunkerOpts{NormalSize: meanSearch}); err != nil {
		panic(err) // only a keyed chunker can fail
	}
	return c
}()

// Cut returns the length of the first content-defined chunk of data: about 256 KiB on average, and
// at most MaxSize. It returns len(data) if data ends before a boundary.
func Cut(data []byte) int { return chunker.Algorithm(chunkSizes, data, len(data)) }
