package clientcore

import "globalfs/datastore/block"

const (
	// A batch with fewer bytes takes no longer to send than to ask about, unless they are likely to be there.
	offeredBytes      = 1 << 20
	offeredKnownBytes = 64 << 10
	// Offers that have missed are followed by this many bytes without one, times the number of such misses in a row.
	bytesPerMiss = 4 << 20
	maxMissCount = 8
)

// offers decides when a writer first asks which blocks the partition has. That costs a round trip, so it is for
// large writes, and grows rare while a stream of them is all new.
type offers struct {
	misses int
	skip   int  // bytes
	hit    bool // the latest offer has found blocks
}

// wantsOffer needs the client's mutex.
func (b *batch) wantsOffer(blocks []block.Block) bool {
	o, cache := &b.part.queue.offers, b.part.client.blocks.cache
	size, known := 0, 0
	for _, made := range blocks {
		size += len(made.Data)
	}
	if size < offeredKnownBytes {
		return false
	}
	for _, made := range blocks {
		if cache != nil && cache.Contains(made.Name) {
			known += len(made.Data)
		}
	}
	o.follow(b.commands)
	o.skip = max(0, o.skip-size)
	return known >= offeredKnownBytes || o.hit || size >= offeredBytes && o.skip == 0
}

// follow starts afresh with each long write at the start of a file.
func (o *offers) follow(commands []*command) {
	for _, c := range commands {
		if write := c.Op.WriteExtents; c.run != nil && len(c.run.bytes) >= offeredBytes && write.Offset < offeredBytes && !write.Append {
			o.misses, o.skip = 0, 0
		}
	}
}

func (o *offers) note(saved int) {
	if o.hit = saved > 0; o.hit {
		o.misses, o.skip = 0, 0
	} else {
		o.misses = min(o.misses+1, maxMissCount)
		o.skip = o.misses * bytesPerMiss
	}
}
