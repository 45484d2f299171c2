package eventual

import (
	"container/list"
	"sync"

	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

// Estimated bytes of a remembered inode beside its attributes, and of one of its entries or extents.
const (
	inodeWeight = 240
	itemWeight  = 112
)

// Memory is the last that a client has seen of some inodes, however old. It is safe for concurrent use.
type Memory struct {
	mu             sync.Mutex
	inodes         map[namespace.Ino]*remembered
	entries        namespace.Entries
	byUse          list.List // of those that may be forgotten, the latest first
	pinned         map[namespace.Ino]bool
	weight, budget int64
}

type remembered struct {
	Seen
	index  int64 // of the partition's log, at which it was seen
	place  Name
	window window

	weight int64
	use    *list.Element // nil while it is pinned
}

// NewMemory returns a memory of about so many bytes, and what a journal needs beyond those.
func NewMemory(budget int64) *Memory {
	return &Memory{inodes: map[namespace.Ino]*remembered{}, entries: namespace.NewEntries(), pinned: map[namespace.Ino]bool{}, budget: budget}
}

// Bytes returns about how much the memory takes.
func (m *Memory) Bytes() int64 {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.weight
}

// unlock first gets back within the budget.
func (m *Memory) unlock() {
	for m.weight > m.budget && m.byUse.Len() > 0 {
		m.forget(m.byUse.Back().Value.(*remembered))
	}
	m.mu.Unlock()
}

func (m *Memory) forget(r *remembered) {
	if r.use != nil {
		m.byUse.Remove(r.use)
	}
	m.entries.Clear(r.Ino)
	m.weight -= r.weight
	delete(m.inodes, r.Ino)
}

func (m *Memory) get(ino namespace.Ino) *remembered {
	r := m.inodes[ino]
	if r != nil && r.use != nil {
		m.byUse.MoveToFront(r.use)
	}
	return r
}

func (m *Memory) weigh(r *remembered, bytes int) {
	r.weight += int64(bytes)
	m.weight += int64(bytes)
}

func (m *Memory) see(inode *namespace.Inode, in partition.ID) *remembered {
	r := m.get(inode.Ino)
	if r == nil {
		r = &remembered{Seen: Seen{Inode: inode}}
		if m.inodes[inode.Ino] = r; !m.pinned[inode.Ino] {
			r.use = m.byUse.PushFront(r)
		}
		m.weigh(r, inodeWeight+namespace.Weight(inode))
	}
	if r.Version != inode.Version {
		m.setWindow(r, window{})
	}
	if r.Partition != in {
		r.index = 0
	}
	m.weigh(r, namespace.Weight(inode)-namespace.Weight(r.Inode))
	r.Inode, r.Partition = inode, in
	return r
}

// setEntry returns by how much the number of known names has grown.
func (m *Memory) setEntry(dir *remembered, entry namespace.Entry) (grown int) {
	if entry.Ino == 0 && m.entries.Delete(dir.Ino, entry.Name) {
		grown = -1
	} else if entry.Ino != 0 && m.entries.Set(dir.Ino, entry) {
		grown = 1
	}
	m.weigh(dir, grown*(itemWeight+len(entry.Name)))
	if child := m.inodes[entry.Ino]; child != nil {
		child.place = Name{Dir: dir.Ino, Name: entry.Name}
	}
	return grown
}

// See notes a state of an inode.
func (m *Memory) See(inode *namespace.Inode, in partition.ID) {
	m.mu.Lock()
	defer m.unlock()
	if r := m.inodes[inode.Ino]; r == nil || r.Version <= inode.Version { // replies come in any order
		m.see(inode, in)
	}
}

// SeeName notes what a name leads to: an inode that has been seen, or nothing if that is 0.
// If the client has just made it so, the directory's count of names follows.
func (m *Memory) SeeName(name Name, ino namespace.Ino, made bool) {
	m.mu.Lock()
	defer m.unlock()
	m.seeName(name, ino, made)
}

func (m *Memory) seeName(name Name, ino namespace.Ino, made bool) {
	dir, entry := m.get(name.Dir), namespace.Entry{Name: name.Name}
	if child := m.inodes[ino]; child != nil {
		entry.Ino, entry.Type, child.place = ino, namespace.Type(child.Inode), name
	}
	if dir != nil {
		if grown := m.setEntry(dir, entry); made && grown != 0 {
			dir.Inode = new(*dir.Inode)
			dir.Size = max(0, dir.Size+int64(grown))
		}
	}
}

// SeeRename notes a rename that the client has made.
func (m *Memory) SeeRename(from, to Name, exchange bool) {
	m.mu.Lock()
	defer m.unlock()
	source, _ := m.entries.Get(from.Dir, from.Name)
	target, _ := m.entries.Get(to.Dir, to.Name)
	if !exchange && target.Ino != source.Ino {
		target.Ino = 0
	}
	m.seeName(from, target.Ino, true)
	m.seeName(to, source.Ino, true)
	if moved := m.inodes[source.Ino]; moved != nil {
		moved.Inode = new(*moved.Inode)
		moved.Parent = to.Dir
	}
}

// locate returns an inode, and the name that it was last seen under.
func (m *Memory) locate(ino namespace.Ino) (Seen, Name) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if r := m.get(ino); r != nil {
		return r.Seen, r.place
	}
	return Seen{}, Name{}
}

// pin keeps the inodes that stand for some nodes, and the names that lead to them. It learns those that it lacks.
func (m *Memory) pin(nodes []*Node) {
	m.mu.Lock()
	defer m.unlock()
	m.pinLocked(nodes)
}

func (m *Memory) pinLocked(nodes []*Node) {
	var learnt []*Node
	reals := map[namespace.Ino]namespace.Ino{}
	for _, n := range nodes {
		if reals[n.Inode.Ino] = n.Real; n.Real == 0 || m.pinned[n.Real] {
			continue
		}
		m.pinned[n.Real] = true
		if r := m.inodes[n.Real]; r == nil {
			inode := *n.Inode
			inode.Ino, inode.Version = n.Real, n.Version
			m.see(&inode, partition.ID(n.Partition))
			learnt = append(learnt, n)
		} else {
			m.byUse.Remove(r.use)
			r.use = nil
		}
	}
	for _, n := range learnt {
		if dir := reals[n.Place.Dir]; dir != 0 && n.Place.Name != "" && n.Inode.Nlink > 0 {
			m.seeName(Name{Dir: dir, Name: n.Place.Name}, n.Real, false)
		}
	}
}

// pinOnly is pin, and lets go of all others.
func (m *Memory) pinOnly(nodes map[namespace.Ino]*Node) {
	m.mu.Lock()
	defer m.unlock()
	all, wanted := make([]*Node, 0, len(nodes)), make(map[namespace.Ino]bool, len(nodes))
	for _, n := range nodes {
		all, wanted[n.Real] = append(all, n), true
	}
	for ino := range m.pinned {
		if !wanted[ino] {
			if delete(m.pinned, ino); m.inodes[ino] != nil {
				m.inodes[ino].use = m.byUse.PushFront(m.inodes[ino])
			}
		}
	}
	m.pinLocked(all)
}
