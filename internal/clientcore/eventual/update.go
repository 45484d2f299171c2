package eventual

import (
	"time"

	"globalfs/internal/wire/journalwire"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

type (
	// Node is an inode that waiting updates touch, or a directory above one. It never changes once it is in a journal.
	Node = journalwire.Node
	// Name is a name in a directory.
	Name = journalwire.Name
)

// Ref says where an inode was last seen.
type Ref struct {
	Partition partition.ID
	Ino       namespace.Ino
}

// RealOf returns what stands for a node in the cluster. Its number is 0 if nothing does yet.
func RealOf(n *Node) Ref { return Ref{partition.ID(n.Partition), n.Real} }

// The journal numbers its new inodes from here, which no partition reaches.
const (
	firstLocalIno namespace.Ino = 0xffe << 48
	maxSequence                 = 1 << 48
)

// IsLocal reports whether an inode's number was given by a journal.
func IsLocal(ino namespace.Ino) bool { return ino>>48 == firstLocalIno>>48 }

// Update is an update that waits. It has no data: that stays on disk.
type Update struct {
	*journalwire.Update
	frame  frame
	length int64 // of its data

	notBefore time.Time
	refused   bool
}

// Op returns what the update does.
func (u *Update) Op() *metawire.Op { return u.Command.Op }

// ChangesBytes reports whether an operation changes what a file holds.
func ChangesBytes(op *metawire.Op) bool {
	return op.WriteExtents != nil || op.Allocate != nil || op.SetAttr != nil && op.SetAttr.Size != nil
}

// NamesOf returns the names that an operation changes: that of a rename's source first.
func NamesOf(op *metawire.Op) []Name {
	switch {
	case op.Create != nil:
		return []Name{{Dir: op.Create.Dir, Name: op.Create.Name}}
	case op.Remove != nil:
		return []Name{{Dir: op.Remove.Dir, Name: op.Remove.Name}}
	case op.Link != nil:
		return []Name{{Dir: op.Link.Dir, Name: op.Link.Name}}
	case op.Rename != nil:
		return []Name{{Dir: op.Rename.FromDir, Name: op.Rename.FromName}, {Dir: op.Rename.ToDir, Name: op.Rename.ToName}}
	}
	return nil
}

// OperandOf returns the inode that an operation names by its number, other than a directory that it has a name in, or 0.
func OperandOf(op *metawire.Op) namespace.Ino {
	if op.Link != nil {
		return op.Link.Ino
	}
	return namespace.Target(op)
}

// occupants returns what each of the update's names leads to afterwards.
func (u *Update) occupants() []namespace.Ino {
	switch op := u.Op(); {
	case op.Remove != nil:
		return []namespace.Ino{0}
	case op.Rename != nil && op.Rename.Exchange:
		return []namespace.Ino{u.Victim, u.Subject}
	case op.Rename != nil:
		return []namespace.Ino{0, u.Subject}
	}
	return []namespace.Ino{u.Subject}
}

// footprint is what an update depends on. Two updates commute unless one changes what the other changes or uses.
// An inode is a Name with an empty name.
type footprint struct{ changes, uses []Name }

// treeShape is changed by every rename of a directory, as their order decides whether they make a loop.
var treeShape = Name{Name: "/"}

func footprintOf(op *metawire.Op, movesDir bool, inos ...namespace.Ino) (f footprint) {
	for _, name := range NamesOf(op) {
		f.changes, f.uses = append(f.changes, name), append(f.uses, Name{Dir: name.Dir})
	}
	for _, ino := range inos {
		if ino != 0 {
			f.changes = append(f.changes, Name{Dir: ino})
		}
	}
	if movesDir {
		f.changes = append(f.changes, treeShape)
	}
	return f
}

// claims counts the footprints of some updates.
type claims struct{ changed, used map[Name]int }

func newClaims() claims { return claims{map[Name]int{}, map[Name]int{}} }

func (c claims) add(f footprint, delta int) {
	count := func(counts map[Name]int, names []Name) {
		for _, name := range names {
			if counts[name] += delta; counts[name] == 0 {
				delete(counts, name)
			}
		}
	}
	count(c.changed, f.changes)
	count(c.used, f.uses)
}

func (c claims) touch(ino namespace.Ino) bool {
	return c.changed[Name{Dir: ino}] > 0 || c.used[Name{Dir: ino}] > 0
}

// ahead returns the most claims that are in a footprint's way on any one name.
func (c claims) ahead(f footprint) (most int) {
	for _, name := range f.changes {
		most = max(most, c.changed[name]+c.used[name])
	}
	for _, name := range f.uses {
		most = max(most, c.changed[name])
	}
	return most
}
