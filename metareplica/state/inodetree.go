package state

import (
	"github.com/google/btree"

	"globalfs/metareplica/namespace"
)

type numbered struct {
	ino   ino
	inode *namespace.Inode
}

// inodeTree is a B-tree that keeps the sum of its inodes' footprints.
type inodeTree struct {
	tree  *btree.BTreeG[numbered]
	bytes int64
}

func newInodeTree() *inodeTree {
	return &inodeTree{tree: btree.NewG(treeDegree, func(a, b numbered) bool { return a.ino < b.ino })}
}

func (t *inodeTree) Clone() *inodeTree                 { return &inodeTree{t.tree.Clone(), t.bytes} }
func (t *inodeTree) Min() (numbered, bool)             { return t.tree.Min() }
func (t *inodeTree) Len() int                          { return t.tree.Len() }
func (t *inodeTree) Get(key numbered) (numbered, bool) { return t.tree.Get(key) }
func (t *inodeTree) Ascend(visit func(numbered) bool)  { t.tree.Ascend(visit) }

func (t *inodeTree) AscendGreaterOrEqual(key numbered, visit func(numbered) bool) {
	t.tree.AscendGreaterOrEqual(key, visit)
}

func (t *inodeTree) ReplaceOrInsert(item numbered) (previous numbered, found bool) {
	previous, found = t.tree.ReplaceOrInsert(item)
	t.bytes += footprint(item.inode) - footprint(previous.inode)
	return previous, found
}

func (t *inodeTree) Delete(key numbered) (removed numbered, found bool) {
	removed, found = t.tree.Delete(key)
	t.bytes -= footprint(removed.inode)
	return removed, found
}
