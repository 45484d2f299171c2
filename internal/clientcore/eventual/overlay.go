package eventual

import (
	"cmp"
	"errors"
	"slices"
	"syscall"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"globalfs/internal/wire/journalwire"
	"globalfs/metareplica/namespace"
)

// So many merged inodes can still be found by the numbers that the journal gave them.
const maxForwards = 1 << 17

var errSenseless = errors.New("a record does not fit those before it")

// overlay is the effect of the waiting updates.
type overlay struct {
	waiting    []*Update // in order
	footprints map[*Update]footprint
	claims     claims
	liveBytes  int64
	refused    int

	nodes    map[namespace.Ino]*Node
	ids      map[namespace.Ino]namespace.Ino // of nodes, by the inodes that stand for them
	forwards *simplelru.LRU[namespace.Ino, Ref]
	names    namespace.Entries // one that was removed has the inode number 0
	pieces   namespace.Extents
}

func newOverlay() overlay {
	forwards, _ := simplelru.NewLRU[namespace.Ino, Ref](maxForwards, nil) // it fails only for a size of 0
	return overlay{
		footprints: map[*Update]footprint{}, claims: newClaims(), nodes: map[namespace.Ino]*Node{}, ids: map[namespace.Ino]namespace.Ino{},
		forwards: forwards, names: namespace.NewEntries(), pieces: namespace.NewExtents(),
	}
}

// apply is the same for a record that is written and for one that is read back.
func (j *Journal) apply(record *journalwire.Record, at frame) error {
	if record.Header != nil {
		j.header = *record.Header
	}
	for _, n := range record.Nodes {
		j.nodes[n.Inode.Ino] = n
	}
	if record.Update != nil {
		u := &Update{Update: record.Update, frame: at, length: int64(len(record.Update.Data))}
		if u.Data = nil; !j.fits(u) {
			return errSenseless
		}
		j.admit(u)
	}
	if len(record.Merged) > 0 {
		j.dismiss(record.Merged)
	}
	j.count.Store(int64(len(j.waiting)))
	return nil
}

func (o *overlay) fits(u *Update) bool {
	op := u.Op()
	ok := op.CountSetFieldsOp() == 1 && (NamesOf(op) != nil || OperandOf(op) == u.Subject && op.SetLock == nil) &&
		o.nodes[u.Subject] != nil && (u.Victim == 0 || o.nodes[u.Victim] != nil) &&
		u.Sequence > 0 && u.Sequence < maxSequence && (len(o.waiting) == 0 || o.waiting[len(o.waiting)-1].Sequence < u.Sequence)
	for _, name := range NamesOf(op) {
		ok = ok && o.nodes[name.Dir] != nil && namespace.CheckName(name.Name) == nil
	}
	if ok && ChangesBytes(op) {
		piece := u.piece()
		for _, offset := range []int64{u.SizeBefore, u.Size, piece.Offset, piece.Length, piece.End()} {
			ok = ok && offset >= 0 && offset <= namespace.MaxFileSize
		}
	}
	return ok
}

func (j *Journal) admit(u *Update) {
	f := footprintOf(u.Op(), u.Op().Rename != nil && (j.isDir(u.Subject) || j.isDir(u.Victim)), u.Subject, u.Victim)
	j.waiting, j.footprints[u] = append(j.waiting, u), f
	j.claims.add(f, 1)
	j.liveBytes += u.frame.length
	j.header.NextSequence = max(j.header.NextSequence, u.Sequence+1)
	for i, name := range NamesOf(u.Op()) {
		entry := namespace.Entry{Name: name.Name, Ino: u.occupants()[i]}
		if entry.Ino != 0 {
			entry.Type = namespace.Type(j.nodes[entry.Ino].Inode)
		}
		j.names.Set(name.Dir, entry)
	}
	if ChangesBytes(u.Op()) {
		u.lay(j.pieces)
	}
}

func (o *overlay) isDir(ino namespace.Ino) bool {
	return o.nodes[ino] != nil && namespace.IsDir(o.nodes[ino].Inode)
}

func (o *overlay) find(sequence int64) *Update {
	if i, found := slices.BinarySearchFunc(o.waiting, sequence, func(u *Update, s int64) int { return cmp.Compare(u.Sequence, s) }); found {
		return o.waiting[i]
	}
	return nil
}

func (o *overlay) dismiss(sequences []int64) {
	gone, files := map[*Update]bool{}, map[namespace.Ino]bool{}
	for _, sequence := range sequences {
		u := o.find(sequence)
		if u == nil || gone[u] {
			continue
		}
		gone[u] = true
		o.claims.add(o.footprints[u], -1)
		delete(o.footprints, u)
		o.setRefused(u, false)
		o.liveBytes -= u.frame.length
		for _, name := range NamesOf(u.Op()) {
			if o.claims.changed[name] == 0 {
				o.names.Delete(name.Dir, name.Name)
			}
		}
		if ChangesBytes(u.Op()) && !files[u.Subject] {
			files[u.Subject] = true
			o.pieces.Clear(u.Subject)
		}
	}
	o.waiting = slices.DeleteFunc(o.waiting, func(u *Update) bool { return gone[u] })
	for _, u := range o.waiting {
		if files[u.Subject] && ChangesBytes(u.Op()) {
			u.lay(o.pieces)
		}
	}
}

func (o *overlay) setRefused(u *Update, refused bool) {
	if refused && !u.refused {
		o.refused++
	} else if !refused && u.refused {
		o.refused--
	}
	u.refused = refused
}

// sweep drops the nodes that no waiting update needs.
func (j *Journal) sweep() {
	j.merges.Add(1)
	needed := make(map[namespace.Ino]*Node, len(j.nodes))
	for id := range j.nodes {
		if j.claims.touch(id) {
			for n := j.nodes[id]; n != nil && needed[n.Inode.Ino] == nil; n = j.nodes[n.Place.Dir] {
				needed[n.Inode.Ino] = n
			}
		}
	}
	clear(j.ids)
	for id, n := range j.nodes {
		switch {
		case n.Real == 0 || n.Real == id:
		case needed[id] != nil:
			j.ids[n.Real] = id
		case IsLocal(id):
			j.forwards.Add(id, RealOf(n))
		}
	}
	j.nodes = needed
	j.memory.pinOnly(needed)
}

// Found is what the journal knows of an inode.
type Found struct {
	// ID is the number by which updates must name it, and Real where the cluster has it, if it does.
	ID   namespace.Ino
	Real Ref
	// Node is nil unless a waiting update touches the inode.
	Node *Node
	// Changed means that one changes the inode itself, and not only names in it.
	Changed bool
}

// Find takes any number that an inode has had. It fails with ESTALE for one that the journal gave and has forgotten.
func (j *Journal) Find(ref Ref) (Found, error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if IsLocal(ref.Ino) && j.nodes[ref.Ino] == nil {
		var known bool
		if ref, known = j.forwards.Get(ref.Ino); !known {
			return Found{}, syscall.ESTALE
		}
	}
	found := Found{ID: j.idOf(ref.Ino), Real: ref}
	if n := j.nodes[found.ID]; n != nil {
		if found.Real = RealOf(n); j.claims.touch(found.ID) {
			found.Node, found.Changed = n, j.claims.changed[Name{Dir: found.ID}] > 0
		}
	}
	return found, nil
}

func (o *overlay) idOf(ino namespace.Ino) namespace.Ino {
	if o.nodes[ino] == nil && o.ids[ino] != 0 {
		return o.ids[ino]
	}
	return ino
}

// Node returns the node with an id, or nil.
func (j *Journal) Node(id namespace.Ino) *Node {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.nodes[id]
}

// Entry returns where a name leads if a waiting update has changed it: nowhere, if the number is 0.
func (j *Journal) Entry(name Name) (to Ref, changed bool) {
	j.mu.Lock()
	defer j.mu.Unlock()
	entry, changed := j.names.Get(name.Dir, name.Name)
	if n := j.nodes[entry.Ino]; n != nil {
		to = Ref{RealOf(n).Partition, entry.Ino}
	}
	return to, changed
}

// Entries returns the first changed names of a directory that sort after the given one. Removed ones have the number 0.
func (j *Journal) Entries(dir namespace.Ino, after string, limit int) (entries []namespace.Entry) {
	j.mu.Lock()
	defer j.mu.Unlock()
	for entry := range j.names.After(dir, after) {
		if entries = append(entries, entry); len(entries) == limit {
			break
		}
	}
	return entries
}
