package eventual

import (
	"slices"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

// An answer has as many entries or extents as a replica's.
const page = 1024

// window is all the extents of a range of a file.
type window struct {
	start, end int64
	extents    []namespace.Extent
}

func (m *Memory) setWindow(r *remembered, w window) {
	m.weigh(r, itemWeight*(len(w.extents)-len(r.window.extents)))
	r.window = w
}

// Learn notes what a replica has answered, unless it has seen something later.
func (m *Memory) Learn(request *metawire.ReadRequest, reply *metawire.ReadReply) {
	m.mu.Lock()
	defer m.unlock()
	in := partition.ID(request.Partition)
	index := partition.Vector(reply.Progress.Vector).At(in)
	if reply.Record == nil {
		if r := m.inodes[request.Ino]; r != nil && r.Partition == in && r.index <= index && r.use != nil {
			m.forget(r)
		}
		return
	}
	for _, child := range reply.Children {
		m.learn(child, in, index)
	}
	for i, record := range reply.Onward {
		if r := m.learn(record, in, index); r != nil {
			m.learnName(r, request.Onward[i], record.Entries)
		}
	}
	switch r, record := m.learn(reply.Record, in, index), reply.Record; {
	case r == nil:
	case request.Want == metawire.Want_ENTRY:
		m.learnName(r, request.Name, record.Entries)
	case request.Want == metawire.Want_ENTRIES:
		m.learnPage(r, request.Name, record.Entries, reply.More)
	case request.Want == metawire.Want_EXTENTS:
		m.learnExtents(r, request.Offset, record.Extents, reply.More)
	}
}

func (m *Memory) learn(record *metawire.Record, in partition.ID, index int64) *remembered {
	r := m.inodes[record.Inode.Ino]
	if home, away := namespace.Away(record.Inode); away {
		if r != nil && r.Partition == in && r.index <= index {
			r.Partition, r.index = home, 0
		}
		return nil
	}
	if r != nil && r.Partition == in && (r.index > index || r.Version > record.Inode.Version) {
		return nil
	}
	r = m.see(record.Inode, in)
	if r.index = index; namespace.IsRegular(r.Inode) && len(record.Extents) == int(r.Extents) {
		m.learnExtents(r, 0, record.Extents, false)
	}
	return r
}

func (m *Memory) learnName(dir *remembered, name string, found []*namespace.Entry) {
	entry := namespace.Entry{Name: name}
	if len(found) > 0 {
		entry = *found[0]
	}
	m.setEntry(dir, entry)
}

func (m *Memory) learnPage(dir *remembered, after string, entries []*namespace.Entry, more bool) {
	var known []string
	for entry := range m.entries.After(dir.Ino, after) {
		if more && entry.Name > entries[len(entries)-1].Name {
			break
		}
		known = append(known, entry.Name)
	}
	listed := map[string]bool{}
	for _, entry := range entries {
		if listed[entry.Name] = true; dir.weight < m.budget/2 && (dir.use != nil || m.byUse.Len() > 0 || m.weight < m.budget) {
			m.setEntry(dir, *entry)
		}
	}
	for _, name := range known {
		if !listed[name] {
			m.setEntry(dir, namespace.Entry{Name: name})
		}
	}
}

func (m *Memory) learnExtents(r *remembered, start int64, encoded []*metawire.Extent, more bool) {
	w, old := window{start: start, end: namespace.MaxFileSize}, r.window
	for _, extent := range encoded {
		decoded, _ := namespace.DecodeExtent(extent) // the replica has checked it
		w.extents = append(w.extents, decoded)
	}
	if more {
		w.end = w.extents[len(w.extents)-1].End()
	}
	switch {
	case start <= old.start && old.end <= w.end: // compaction moves bytes to other blocks without a new version
	case old.start <= start && w.end <= old.end:
		return
	case old.start <= start && start <= old.end && r.weight < m.budget/4:
		old.extents = append(old.extents, w.from(old.end)...)
		w.start, w.extents = old.start, old.extents
	}
	m.setWindow(r, w)
}

// from returns the extents that end after an offset.
func (w window) from(offset int64) []namespace.Extent {
	first, _ := slices.BinarySearchFunc(w.extents, offset, func(e namespace.Extent, offset int64) int {
		if e.End() > offset {
			return 1
		}
		return -1
	})
	return w.extents[first:]
}

// Answer replies as a replica would have, or returns nil if it can't. A directory has only the names that have been seen.
func (m *Memory) Answer(request *metawire.ReadRequest) *metawire.ReadReply {
	m.mu.Lock()
	defer m.mu.Unlock()
	r := m.get(request.Ino)
	if r == nil {
		return nil
	}
	reply := &metawire.ReadReply{Record: &metawire.Record{Inode: r.Inode}}
	switch record := reply.Record; {
	case r.Partition != partition.ID(request.Partition):
		record.Inode = namespace.Forwarder(r.Inode, r.Partition)
	case request.Want == metawire.Want_ENTRY:
		if entry, found := m.entries.Get(r.Ino, request.Name); found {
			record.Entries = []*namespace.Entry{&entry}
		}
	case request.Want == metawire.Want_ENTRIES:
		for entry := range m.entries.After(r.Ino, request.Name) {
			if reply.More = len(record.Entries) == page; reply.More {
				break
			}
			record.Entries = append(record.Entries, &entry)
		}
	case request.Want == metawire.Want_EXTENTS && namespace.IsRegular(r.Inode) && request.Offset < r.Size && r.Allocated > 0:
		if request.Offset < r.window.start || request.Offset >= r.window.end {
			return nil
		}
		extents := r.window.from(request.Offset)
		reply.More = len(extents) > page || r.window.end < namespace.MaxFileSize
		for _, extent := range extents[:min(len(extents), page)] {
			record.Extents = append(record.Extents, extent.Encode())
		}
	}
	return reply
}
