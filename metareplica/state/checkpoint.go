package state

import (
	"cmp"
	"encoding/binary"
	"io"
	"maps"
	"slices"

	"globalfs/internal/cluster/format"
	"globalfs/internal/wire/metawire"
	"globalfs/partition"
)

// A checkpoint is its format version (4 bytes), then pages, each after its length (4 bytes), then a length of 0.
const (
	pageWeight  = 256 << 10
	pageGrants  = 4096
	pageReplies = 64 // each may have an inode with thousands of locks and attributes
)

// Checkpoint is the state at one moment. It stays so while the machine goes on.
type Checkpoint struct {
	format     format.Version
	partitions [2]frozenPartition
}

type frozenPartition struct {
	trees
	tables *metawire.Tables
}

// Checkpoint takes time in proportion to the clients and grants, not the files.
func (m *Machine) Checkpoint() *Checkpoint {
	return &Checkpoint{m.format, [2]frozenPartition{m.Global.freeze(), m.Local.freeze()}}
}

func (p *Partition) freeze() frozenPartition {
	tables := &metawire.Tables{Partition: int16(p.id), Vector: p.vector, NextIno: p.nextIno, LastGrant: p.lastGrant, Epoch: p.epoch}
	for _, c := range inOrder(p.clients) {
		stored := *c.ClientState
		stored.Inos, stored.Replies = cloneRange(c.Inos), slices.Clone(c.Replies)
		tables.Clients = append(tables.Clients, &stored)
	}
	for _, grant := range inOrder(p.grants) {
		tables.Grants = append(tables.Grants, new(*grant))
	}
	for _, number := range slices.Sorted(maps.Keys(p.contended)) {
		tables.Contended = append(tables.Contended, &metawire.Mark{Ino: number, At: p.contended[number]})
	}
	for _, pending := range inOrder(p.moves) {
		tables.Moves = append(tables.Moves, new(*pending))
	}
	tables.Promises, tables.Roster = inOrder(p.promises), p.roster
	if p.id == partition.Global {
		tables.Cuts = p.machine.Cuts()
	}
	return frozenPartition{p.clone(), tables}
}

func inOrder[K cmp.Ordered, V any](m map[K]V) []V {
	values := make([]V, 0, len(m))
	for _, key := range slices.Sorted(maps.Keys(m)) {
		values = append(values, m[key])
	}
	return values
}

// WriteTo streams the checkpoint. Equal states give equal bytes.
func (c *Checkpoint) WriteTo(w io.Writer) (int64, error) {
	out := &pageWriter{w: w}
	out.write(binary.BigEndian.AppendUint32(nil, uint32(c.format)))
	for _, p := range c.partitions {
		p.writeTo(out)
	}
	out.write(make([]byte, 4))
	return out.written, out.err
}

func (p frozenPartition) writeTo(out *pageWriter) {
	page := &out.page
	for _, tables := range split(p.tables) {
		page.Tables = tables
		out.flush()
	}
	out.addStock(p.stock)
	p.orphans.Ascend(func(orphan metawire.Mark) bool {
		page.Orphans = append(page.Orphans, &orphan)
		return out.added(entryWeight)
	})
	out.flush()
	for _, d := range p.departures {
		d.writeTo(out)
	}
	for _, a := range p.arrivals {
		a.writeTo(out)
	}
}

// split divides tables into parts that take little memory to encode and decode.
func split(all *metawire.Tables) []*metawire.Tables {
	parts := []*metawire.Tables{{Partition: all.Partition, Vector: all.Vector, NextIno: all.NextIno, LastGrant: all.LastGrant, Epoch: all.Epoch, Contended: all.Contended}}
	add := func(part metawire.Tables) {
		part.Partition = all.Partition
		parts = append(parts, &part)
	}
	if all.Roster != nil {
		add(metawire.Tables{Roster: all.Roster})
	}
	for _, c := range all.Clients {
		for start := 0; start == 0 || start < len(c.Replies); start += pageReplies {
			part := *c
			part.Replies = c.Replies[start:min(start+pageReplies, len(c.Replies))]
			add(metawire.Tables{Clients: []*metawire.ClientState{&part}})
		}
	}
	if len(all.Cuts) > 0 {
		add(metawire.Tables{Cuts: all.Cuts})
	}
	for grants := range slices.Chunk(all.Grants, pageGrants) {
		add(metawire.Tables{Grants: grants})
	}
	for promises := range slices.Chunk(all.Promises, 1) {
		add(metawire.Tables{Promises: promises})
	}
	for moves := range slices.Chunk(all.Moves, 1) {
		add(metawire.Tables{Moves: moves})
	}
	return parts
}
