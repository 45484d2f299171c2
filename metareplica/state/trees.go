package state

import (
	"github.com/google/btree"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
)

const treeDegree = 16

// stock is inodes with their contents.
type stock struct {
	inodes  *inodeTree
	entries namespace.Entries
	extents namespace.Extents
}

var emptyStock = newStock()

func newStock() stock {
	return stock{newInodeTree(), namespace.NewEntries(), namespace.NewExtents()}
}

func (s stock) clone() stock { return stock{s.inodes.Clone(), s.entries.Clone(), s.extents.Clone()} }

func (s stock) get(number ino) *namespace.Inode {
	found, _ := s.inodes.Get(numbered{ino: number})
	return found.inode
}

// trees are the parts of a partition that grow with its files. They are copied on write.
// Until a committed transfer has been tidied it overrides the stock, so read through inode and contents.
type trees struct {
	stock
	orphans    *btree.BTreeG[metawire.Mark] // inodes without a name, and the index at which they lost it
	departures []*departure
	arrivals   []*arrival
}

func newTrees() trees {
	return trees{stock: newStock(), orphans: btree.NewG(treeDegree, func(a, b metawire.Mark) bool { return a.Ino < b.Ino })}
}

func (t *trees) clone() trees {
	copied := trees{stock: t.stock.clone(), orphans: t.orphans.Clone()}
	for _, d := range t.departures {
		copied.departures = append(copied.departures, d.clone())
	}
	for _, a := range t.arrivals {
		copied.arrivals = append(copied.arrivals, a.clone())
	}
	return copied
}

// inode returns an inode or its stub, or nil.
func (t *trees) inode(number ino) *namespace.Inode {
	inode := t.get(number)
	if _, waiting := t.waiting(number); waiting != nil && !isStub(waiting) {
		return waiting
	} else if waiting != nil && inode != nil {
		return absorbed(inode)
	}
	if d := t.left(number); d != nil && inode != nil && number != d.Top {
		return namespace.Forwarder(inode, d.to)
	}
	return inode
}

// contents returns what has an inode's entries and extents, for reading only.
func (t *trees) contents(number ino) *stock {
	if a, waiting := t.waiting(number); waiting != nil && !isStub(waiting) {
		return &a.stock
	}
	if t.left(number) != nil {
		return &emptyStock
	}
	return &t.stock
}

// waiting returns an inode that has arrived and is not in the stock yet. A stub stands for a boundary
// that was here already, and has now been joined by the tree around it.
func (t *trees) waiting(number ino) (*arrival, *namespace.Inode) {
	for _, a := range t.arrivals {
		if a.Stage != metawire.Stage_COMMITTED {
			continue
		}
		if inode := a.get(number); inode != nil {
			return a, inode
		}
	}
	return nil, nil
}

// left returns the transfer that has taken away an inode which is still in the stock.
func (t *trees) left(number ino) *departure {
	for _, d := range t.departures {
		if d.Stage == metawire.Stage_COMMITTED && d.has(number) {
			return d
		}
	}
	return nil
}

func isStub(inode *namespace.Inode) bool { return namespace.ExtraOf(inode).Away != nil }

// absorbed returns a boundary as an ordinary inode. It has no policy to lose.
func absorbed(inode *namespace.Inode) *namespace.Inode {
	if !namespace.ExtraOf(inode).Boundary {
		return inode
	}
	return namespace.Absorbed(inode)
}
