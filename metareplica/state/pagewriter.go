package state

import (
	"encoding/binary"
	"io"

	"globalfs/datastore/block"
	"globalfs/internal/wire"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
)

// pageWriter writes nothing after its first error.
type pageWriter struct {
	w       io.Writer
	page    metawire.Page
	weight  int
	buffer  []byte
	written int64
	err     error

	// A page is built in these, as its garbage would set off a collection of the whole heap.
	records slab[metawire.Record]
	inodes  slab[namespace.Inode]
	entries slab[namespace.Entry]
	extents slab[metawire.Extent]
	names   slab[block.Name]
}

// slab hands out pointers that are good until it is emptied.
type slab[T any] []T

func (s *slab[T]) add(value T) *T {
	*s = append(*s, value)
	return &(*s)[len(*s)-1]
}

func (out *pageWriter) extentOf(e namespace.Extent) *metawire.Extent {
	return out.extents.add(metawire.Extent{Offset: e.Offset, Length: int32(e.Length), Block: out.names.add(e.Block)[:], BlockOffset: e.BlockOffset, Tail: e.Tail})
}

func (out *pageWriter) contentsOf(number ino) *metawire.Record {
	contents := out.page.Contents
	if len(contents) == 0 || contents[len(contents)-1].Inode.Ino != number {
		record := out.records.add(metawire.Record{Inode: out.inodes.add(namespace.Inode{Ino: number})})
		out.page.Contents = append(out.page.Contents, record)
	}
	return out.page.Contents[len(out.page.Contents)-1]
}

func (out *pageWriter) addStock(s stock) {
	s.inodes.Ascend(func(n numbered) bool {
		out.page.Inodes = append(out.page.Inodes, n.inode)
		return out.added(namespace.Weight(n.inode))
	})
	out.addEntries(s.entries)
	for file, extent := range s.extents.All() {
		record := out.contentsOf(file)
		if record.Extents = append(record.Extents, out.extentOf(extent)); !out.added(extentWeight) {
			break
		}
	}
}

func (out *pageWriter) addEntries(entries namespace.Entries) {
	for dir, entry := range entries.All() {
		record := out.contentsOf(dir)
		if record.Entries = append(record.Entries, out.entries.add(entry)); !out.added(entryWeight + len(entry.Name)) {
			break
		}
	}
}

func (out *pageWriter) added(weight int) bool {
	if out.weight += weight; out.weight >= pageWeight {
		out.flush()
	}
	return out.err == nil
}

func (out *pageWriter) flush() {
	if out.err == nil {
		out.buffer, out.err = wire.Append(append(out.buffer[:0], 0, 0, 0, 0), &out.page)
		binary.BigEndian.PutUint32(out.buffer, uint32(len(out.buffer)-4))
		out.write(out.buffer)
	}
	out.page, out.weight = metawire.Page{Inodes: out.page.Inodes[:0], Contents: out.page.Contents[:0]}, 0
	out.records, out.inodes, out.entries, out.extents, out.names = out.records[:0], out.inodes[:0], out.entries[:0], out.extents[:0], out.names[:0]
}

func (out *pageWriter) write(data []byte) {
	if out.err == nil {
		var n int
		n, out.err = out.w.Write(data)
		out.written += int64(n)
	}
}
