package clientcore

import (
	"encoding/binary"
	"time"

	"globalfs/datastore/block"
	"globalfs/internal/base/bufpool"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
)

const (
	// MaxWrite is the most bytes that one write may have. That many are appended whole.
	MaxWrite = 1 << 20
	// A run that has reached this length is sent, all but its last, unfinished block.
	longRun     = runCapacity - MaxWrite
	runCapacity = 4 << 20
)

// run is the bytes of a write, and of the writes that went on where it ended.
// Until it is committed, the cache refers to it by a provisional block name.
// Its memory is used again afterwards, so readers copy from it under the client's mutex.
type run struct {
	id          uint64
	bytes       []byte
	cuts        []int // the lengths of its blocks, if they are known already
	firstTicket int64
	grownAt     time.Time
	extents     []namespace.Extent // once it is stored; the first at offset 0
}

// Provisional names are zero but for the run's id, as no hash is.
const runIDOffset = len(block.Name{}) - 8

func provisionalName(id uint64) (name block.Name) {
	binary.BigEndian.PutUint64(name[runIDOffset:], id)
	return name
}

func runOf(name block.Name) (id uint64, provisional bool) {
	id = binary.BigEndian.Uint64(name[runIDOffset:])
	return id, name == provisionalName(id)
}

// extendable returns the queued write that a new one continues, or nil.
func (q *queue) extendable(wire *metawire.Command) *command {
	if len(q.waiting) == 0 {
		return nil
	}
	last, write := q.waiting[len(q.waiting)-1], wire.Op.WriteExtents
	if last.run == nil || !last.isWrittenBack() || last.Caller != wire.Caller {
		return nil
	}
	if before := last.Op.WriteExtents; before.Ino != write.Ino || before.Offset+int64(len(last.run.bytes)) != write.Offset {
		return nil
	}
	return last
}

// provisionalExtent returns where queueWrite would put a write's bytes.
func (q *queue) provisionalExtent(wire *metawire.Command, length int) namespace.Extent {
	if last := q.extendable(wire); last != nil {
		return namespace.Extent{Length: int64(length), Block: provisionalName(last.run.id), BlockOffset: int32(len(last.run.bytes))}
	}
	return namespace.Extent{Length: int64(length), Block: provisionalName(q.lastRun + 1)}
}

func (p *part) queueWrite(wire *metawire.Command, data []byte) {
	q := &p.queue
	last := q.extendable(wire)
	if last == nil {
		p.startRun(wire, pooledCopy(data, len(data)))
		return
	}
	r := last.run
	if needed := len(r.bytes) + len(data); needed > cap(r.bytes) {
		outgrown := r.bytes
		r.bytes = pooledCopy(outgrown, min(max(needed, 2*cap(outgrown)), runCapacity))
		bufpool.Put(outgrown)
	}
	r.bytes, r.grownAt = append(r.bytes, data...), time.Now()
	q.lastTicket++
	last.ticket, last.Time = q.lastTicket, wire.Time
	last.Op.WriteExtents.Calls++
	q.weigh(last, len(data))
}

func pooledCopy(bytes []byte, capacity int) []byte {
	return append(bufpool.Get(capacity)[:0], bytes...)
}

func (p *part) startRun(wire *metawire.Command, bytes []byte) *run {
	q := &p.queue
	q.lastRun++
	r := &run{id: q.lastRun, bytes: bytes, grownAt: time.Now()}
	q.runs[r.id] = r
	r.firstTicket = p.enqueue(wire, r).ticket
	return r
}

// splitLongRun ends the latest run at its last block boundary, if it is long, and starts another with the rest.
func (p *part) splitLongRun() {
	q := &p.queue
	head := q.waiting[len(q.waiting)-1]
	bytes, write := head.run.bytes, head.Op.WriteExtents
	if len(bytes) < longRun {
		return
	}
	cuts := blockLengths(bytes)
	cut := len(bytes) - cuts[len(cuts)-1]
	rest := pooledCopy(bytes[cut:], runCapacity)
	head.run.bytes, head.run.cuts = bytes[:cut], cuts[:len(cuts)-1]
	q.weigh(head, -len(rest))

	// Each half takes at least one call, so that each changes the file's version.
	write.Calls--
	wire := *head.Command
	wire.Op = &metawire.Op{WriteExtents: &metawire.Write{Ino: write.Ino, Offset: write.Offset + int64(cut), Calls: 1}}
	tail := namespace.Extent{Offset: write.Offset + int64(cut), Length: int64(len(rest)), Block: provisionalName(p.startRun(&wire, rest).id)}
	file := p.cache.nodes[write.Ino]
	p.cache.replace(file, tail.Offset, tail.End(), provisionalName(head.run.id), []namespace.Extent{tail})
	file.ticket, p.holdings.lastWrittenBack = q.lastTicket, q.lastTicket
	q.wake()
}

// settleRun makes the cache refer to the blocks of a committed write.
func (p *part) settleRun(command *command) {
	r, write := command.run, command.Op.WriteExtents
	delete(p.queue.runs, r.id)
	defer bufpool.Put(r.bytes)
	if file := p.cache.nodes[write.Ino]; file != nil {
		for i := range r.extents {
			r.extents[i].Offset += write.Offset
		}
		p.cache.replace(file, write.Offset, write.Offset+int64(len(r.bytes)), provisionalName(r.id), r.extents)
	}
}
