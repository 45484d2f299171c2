package state

import (
	"github.com/google/btree"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
)

// mirror is what the source knows of the destination's copy of a tree, and where the tree differs from it.
// Its members are the inodes that the entries sent so far lead to. So a rename into or out of the tree
// changes one name here, and packing finds out what follows from it. It grows with the tree, not with time.
type mirror struct {
	members *btree.BTreeG[metawire.Member]
	sent    namespace.Entries
	next    ino   // packing goes round the changed members, so that a busy one starves none
	size    int64 // the bytes that the members have allocated

	changed      *btree.BTreeG[ino] // members that have names, and something to send
	changedNames namespace.Entries
	changedSpans namespace.Extents  // without blocks
	strays       *btree.BTreeG[ino] // members without names
	obstacles    *btree.BTreeG[ino]
}

func newMirror() mirror {
	return mirror{
		members: btree.NewG(treeDegree, func(a, b metawire.Member) bool { return a.Ino < b.Ino }),
		sent:    namespace.NewEntries(), changedNames: namespace.NewEntries(), changedSpans: namespace.NewExtents(),
		changed: btree.NewOrderedG[ino](treeDegree), strays: btree.NewOrderedG[ino](treeDegree), obstacles: btree.NewOrderedG[ino](treeDegree),
	}
}

func (m *mirror) clone() mirror {
	return mirror{
		members: m.members.Clone(), sent: m.sent.Clone(), next: m.next, size: m.size,
		changed: m.changed.Clone(), changedNames: m.changedNames.Clone(), changedSpans: m.changedSpans.Clone(),
		strays: m.strays.Clone(), obstacles: m.obstacles.Clone(),
	}
}

func (m *mirror) member(number ino) (metawire.Member, bool) {
	return m.members.Get(metawire.Member{Ino: number})
}

func (m *mirror) has(number ino) bool { return m.members.Has(metawire.Member{Ino: number}) }

// isPacked means that the parcels so far add up to the tree, and that the members are just its inodes.
func (m *mirror) isPacked() bool { return m.changed.Len()+m.strays.Len() == 0 }

// keep stores a member, and notes that it needs another look.
func (m *mirror) keep(member metawire.Member) {
	if m.members.ReplaceOrInsert(member); member.Names > 0 {
		m.changed.ReplaceOrInsert(member.Ino)
		m.strays.Delete(member.Ino)
	} else {
		m.strays.ReplaceOrInsert(member.Ino)
		m.changed.Delete(member.Ino)
	}
}

func (m *mirror) addName(number ino) {
	member, known := m.member(number)
	if member.Names++; known {
		m.keep(member)
		return
	}
	member.Ino = number
	m.keepWhole(member)
}

func (m *mirror) dropName(number ino) {
	member, _ := m.member(number)
	member.Names--
	m.keep(member)
}

// keepWhole is keep for a member whose contents may all differ.
func (m *mirror) keepWhole(member metawire.Member) {
	member.Scanning, member.After = true, ""
	m.keep(member)
	m.markSpan(member.Ino, 0, namespace.MaxFileSize)
}

func (m *mirror) markSpan(file ino, start, end int64) {
	if start < end {
		m.changedSpans.Apply(namespace.ExtentEdit{Ino: file, Start: start, End: end, With: []namespace.Extent{{Offset: start, Length: end - start}}})
	}
}

// track visits the undecided departures that have an inode.
func (p *Partition) track(number ino, visit func(*departure, metawire.Member)) {
	for _, d := range p.departures {
		if member, found := d.member(number); found && d.Stage != metawire.Stage_COMMITTED {
			visit(d, member)
		}
	}
}

func (p *Partition) trackInode(number ino) { p.track(number, (*departure).keep) }

func (p *Partition) trackWhole(number ino) { p.track(number, (*departure).keepWhole) }

// trackContents relies on the effect to have the inodes whose contents it edits.
func (p *Partition) trackContents(effect *namespace.Effect) {
	if edit := effect.Extents; edit != nil {
		p.track(edit.Ino, func(d *departure, _ metawire.Member) { d.markSpan(edit.Ino, edit.Start, edit.End) })
	}
	for _, edit := range effect.Entries {
		p.track(edit.Dir, func(d *departure, _ metawire.Member) {
			if sent, _ := d.sent.Get(edit.Dir, edit.Entry.Name); sent.Ino == edit.Entry.Ino {
				d.changedNames.Delete(edit.Dir, edit.Entry.Name)
			} else {
				d.changedNames.Set(edit.Dir, namespace.Entry{Name: edit.Entry.Name})
			}
		})
	}
}
