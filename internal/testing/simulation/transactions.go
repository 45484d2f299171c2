package simulation

import (
	"slices"
	"time"

	"globalfs/datastore/block"
	"globalfs/internal/testing/simulation/history"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

// A client keeps this many slices, so that some outlive their files.
const keptSlices = 8

// slice is a block that a client has once seen a file refer to.
type slice struct {
	partition partition.ID
	block     block.Name
}

func (c *client) yank(in partition.ID, file *metawire.Record) {
	if len(file.Extents) > 0 && (len(c.slices) < keptSlices || c.oneIn(8)) {
		c.slices = append(c.slices[max(0, len(c.slices)+1-keptSlices):], slice{in, block.Name(pick(c.world, file.Extents...).Block)})
	}
}

// someSlice returns nil if the client has none of a partition.
func (c *client) someSlice(in partition.ID) *slice {
	if some := slices.DeleteFunc(slices.Clone(c.slices), func(s slice) bool { return s.partition != in }); len(some) > 0 {
		return new(pick(c.world, some...))
	}
	return nil
}

// attempt is one try of a transaction.
type attempt struct {
	*client
	metawire.Transaction
	ops []history.AppendID
}

// transact reads some files and appends to some, and tries a few times. ByName also has it depend on their names.
func (c *client) transact(read, written []*known, byName bool) {
	for turn := range 3 {
		a := &attempt{client: c}
		if !a.look(read, written, byName) {
			return
		}
		verdict := a.commit()
		for _, id := range a.ops {
			// FAILED also stands for an outcome that is not known.
			op := c.history.Ops[id]
			op.Acknowledged, op.Refused = verdict == metawire.Verdict_DONE, verdict != metawire.Verdict_DONE && verdict != metawire.Verdict_FAILED
			if op.Acknowledged {
				c.finish(id, op.Partition)
			}
		}
		if verdict == metawire.Verdict_CHANGED {
			c.reach(conflicted)
		} else if verdict != metawire.Verdict_BUSY {
			return
		}
		c.Sleep(c.between(0, time.Duration(turn)*100*time.Millisecond))
	}
}

// carry is a rename into another partition, as a transaction makes it. It reports whether that is known to be done.
func (c *client) carry(file *known, to ref) bool {
	record, _ := c.view(&file.ref, metawire.Want_EXTENTS)
	if record == nil {
		return false
	}
	a, extents := &attempt{client: c}, extentsOf(record)
	var names []block.Name
	for _, extent := range extents {
		names = append(names, extent.Block)
	}
	record, digest := namespace.Carrying(record.Inode, extents)
	a.add(file.dir.partition, metawire.Act{Leave: &metawire.Leave{Dir: file.dir.ino, Name: file.name, Ino: file.ino, To: int16(to.partition), Digest: digest}})
	a.add(to.partition, metawire.Act{Arrive: &metawire.Arrive{Dir: to.ino, Name: file.name, File: record}})
	a.Stamps = partition.Vector{}.Advance(to.partition, c.parts[to.partition].copyHere(names))
	return a.commit() == metawire.Verdict_DONE
}

func extentsOf(file *metawire.Record) []namespace.Extent {
	extents := make([]namespace.Extent, len(file.Extents))
	for i, encoded := range file.Extents {
		extents[i], _ = namespace.DecodeExtent(encoded)
	}
	return extents
}

func (a *attempt) add(in partition.ID, act metawire.Act) {
	a.Steps = append(a.Steps, &metawire.Step{Partition: int16(in), Act: &act})
}

func (a *attempt) checkName(dir ref, name string, ino namespace.Ino) {
	a.add(dir.partition, metawire.Act{Check: &metawire.Check{Aspect: metawire.Aspect_ENTRY, Ino: dir.ino, Name: &name, Value: int64(ino)}})
}

func (a *attempt) newMember(kind history.Kind, file ref) *history.Op {
	op := a.newOp(kind, file.ino)
	a.ops = append(a.ops, a.record(op))
	op.Transaction, op.Partition = int(a.ops[0])+1, file.partition
	return op
}

// look makes the steps. It reports false if a file or a slice is gone.
func (a *attempt) look(read, written []*known, byName bool) bool {
	if byName { // every path starts in the global partition
		a.checkName(root, a.commons.movable.name, a.commons.movable.ino)
	}
	records := map[namespace.Ino]*metawire.Record{}
	for _, file := range slices.Concat(read, written) {
		if byName && a.oneIn(2) {
			if a.slotOf(file, metawire.Want_EXTENTS) == nil {
				return false
			}
			a.checkName(file.dir, file.name, file.ino)
		}
		if records[file.ino], _ = a.view(&file.ref, metawire.Want_EXTENTS); records[file.ino] == nil {
			return false
		}
	}
	for _, file := range read {
		op, sight := a.newMember(history.Check, file.ref), namespace.Sight{Length: records[file.ino].Inode.Size, Extents: extentsOf(records[file.ino])}
		for _, extent := range sight.Extents {
			op.Saw = append(op.Saw, appendOf(extent.BlockOffset))
		}
		check := &metawire.Check{Aspect: pick(a.world, metawire.Aspect_BYTES, metawire.Aspect_SIZE), Ino: file.ino, Span: &metawire.Span{Limit: namespace.MaxFileSize}}
		if slices.ContainsFunc(op.Saw, func(id history.AppendID) bool { return !a.history.Ops[id].Acknowledged }) {
			check.Aspect = metawire.Aspect_BYTES // another append may take the place of one that gets lost
		}
		sight.Note(check)
		a.add(file.partition, metawire.Act{Check: check})
	}
	for _, file := range written {
		if !a.paste(file.ref) {
			return false
		}
	}
	return true
}

func (a *attempt) paste(file ref) bool {
	p, from := a.parts[file.partition], pick(a.world, nil, a.someSlice(file.partition))
	a.newMember(history.Append, file)
	extents := a.newAppend(a.ops[len(a.ops)-1], from)
	a.add(file.partition, metawire.Act{Paste: &metawire.Paste{Ino: file.ino, Append: true, Length: 1, Extents: extents}})
	if p.awaitRegistration(); partition.Vector(a.Stamps).At(p.partition) == 0 {
		a.Stamps = partition.Vector(a.Stamps).Advance(p.partition, p.epoch)
	}
	if stamp := a.Stamps[p.partition]; from == nil {
		a.put(a.endpoint, p.partition, stamp, []block.Name{block.Name(extents[0].Block)})
	} else if !a.restamp(a.endpoint, p.partition, stamp, from.block) {
		return false
	}
	if a.commons.destination = p.partition; a.oneIn(3) {
		p.dawdle()
	}
	return true
}

func (a *attempt) commit() (verdict metawire.Verdict) {
	regions, ring := namespace.Regions(&a.Transaction), a.home
	if len(regions) > 1 || namespace.Updates(&a.Transaction, partition.Global) {
		ring = a.global
	} else if len(regions) == 1 {
		ring = a.parts[regions[0]]
	}
	done, op := transacted, &metawire.Op{Transact: &a.Transaction}
	if ring != a.global {
		if !a.timed { // the neighbour reads nothing global that it could hold
			a.global.drainTo(a.global.lastWrittenBack)
		}
		verdict = ring.performAs(op, metawire.Holding_SOME).Verdict
	}
	switch {
	case ring != a.global && verdict != metawire.Verdict_COORDINATE:
	case len(regions) == 0:
		verdict = a.global.performAs(op, metawire.Holding_SOME).Verdict
	default:
		a.standBack(regions)
		done, verdict = coordinated, a.coordinate(op, regions)
	}
	if len(a.ops) == 0 {
		done = carried
	} else if a.history.Ops[a.ops[len(a.ops)-1]].Kind == history.Check {
		done = transactedToRead
	}
	if verdict == metawire.Verdict_DONE {
		a.reach(done)
	}
	return verdict
}
