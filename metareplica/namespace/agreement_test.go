package namespace

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"syscall"
	"testing"

	"globalfs/datastore/block"
	"globalfs/internal/wire/metawire"
	"globalfs/partition"
)

// wholeStore is a store that has everything.
type wholeStore struct {
	inodes  map[Ino]*Inode
	entries Entries
	extents Extents
}

func (s wholeStore) Inode(ino Ino) (*Inode, error) { return s.inodes[ino], nil }

func (s wholeStore) Entry(dir Ino, name string) (Entry, error) {
	entry, _ := s.entries.Get(dir, name)
	return entry, nil
}

func (wholeStore) Reaches(*Users, *Inode) bool { return true }

func (s wholeStore) Covered(ino Ino, start, end int64) (int64, error) {
	return s.extents.Covered(ino, start, end), nil
}

func (s wholeStore) commit(effect *Effect) {
	if effect.Extents != nil {
		s.extents.Apply(*effect.Extents)
	}
	for _, edit := range effect.Entries {
		if edit.Entry.Ino == 0 {
			s.entries.Delete(edit.Dir, edit.Entry.Name)
		} else {
			s.entries.Set(edit.Dir, edit.Entry)
		}
	}
	for _, inode := range effect.Inodes {
		s.inodes[inode.Ino] = inode
	}
}

// trial runs the same operations on the namespace and on the model.
type trial struct {
	*rand.Rand
	store       wholeStore
	nodes, dirs []*modelNode // once for each name
	lastIno     Ino
}

func newTrial(seed uint64) (r *trial, root *modelNode) {
	root = &modelNode{ino: Root, mode: NewRoot().Mode, children: map[string]*modelNode{}}
	r = &trial{Rand: rand.New(rand.NewPCG(seed, 0)), store: wholeStore{map[Ino]*Inode{Root: NewRoot()}, NewEntries(), NewExtents()}, lastIno: Root}
	r.nodes, r.dirs = []*modelNode{root}, []*modelNode{root}
	return r, root
}

func (r *trial) someCaller() *Caller {
	return &Caller{UID: r.Int32N(3), Gid: r.Int32N(2), Opened: r.IntN(4) == 0}
}

func TestNamespaceAgreesWithAModel(t *testing.T) {
	for seed := range uint64(12) {
		r, root := newTrial(seed)
		for step := range 600 {
			caller := r.someCaller()
			op, want := r.operate(caller)
			effect, err := Execute(r.store, partition.Global, 1, &metawire.Command{Op: op, Caller: caller})
			if errno, _ := errors.AsType[syscall.Errno](err); (err != nil || want != nil) && !slices.Contains(want, errno) {
				t.Fatalf("seed %d, step %d: %v by %v: got %v, want one of %v", seed, step, op, caller, err, want)
			}
			if err == nil {
				r.store.commit(effect)
			}
			if err := r.compare(root); err != nil {
				t.Fatalf("seed %d, step %d: %v by %v: %v", seed, step, op, caller, err)
			}
		}
	}
}

func oneOf[T any](r *trial, values ...T) T { return values[r.IntN(len(values))] }

// operate runs a random operation on the model, and returns it.
func (r *trial) operate(c *Caller) (*metawire.Op, faults) {
	node := oneOf(r, r.nodes...)
	switch dice := r.IntN(12); {
	case dice < 8:
		return r.operateOnNames(c, dice, node)
	case dice == 8:
		first := r.Int64N(lockBytes)
		lock := &Lock{Owner: r.Int64N(lockOwners), Kind: metawire.LockKind(r.IntN(3)), First: first, Last: first + r.Int64N(lockBytes-first)}
		return &metawire.Op{SetLock: &metawire.SetLock{Ino: node.ino, Lock: lock}}, node.lock(lock)
	}
	return r.operateOnBytes(c, node)
}

// operateOnNames takes dice below 8.
func (r *trial) operateOnNames(c *Caller, dice int, node *modelNode) (*metawire.Op, faults) {
	dir, name := oneOf(r, r.dirs...), oneOf(r, "a", "b", "c")
	mode := oneOf[int32](r, 0o777, 0o777, 0o1777, 0o755, 0o770, 0o660, 0o507)
	switch dice {
	case 0, 1:
		r.lastIno++
		child := &modelNode{ino: r.lastIno, mode: mode | oneOf[int32](r, syscall.S_IFREG, syscall.S_IFDIR), uid: c.UID, gid: c.Gid}
		if child.mode&syscall.S_IFMT == syscall.S_IFDIR {
			child.children = map[string]*modelNode{}
		}
		return &metawire.Op{Create: &metawire.Create{Dir: dir.ino, Name: name, Ino: child.ino, Mode: child.mode}}, dir.link(c, name, child, true)
	case 2:
		return &metawire.Op{Link: &metawire.Link{Ino: node.ino, Dir: dir.ino, Name: name}}, dir.link(c, name, node, false)
	case 3:
		op := &metawire.Remove{Dir: dir.ino, Name: name, Directory: r.IntN(2) == 0}
		return &metawire.Op{Remove: op}, dir.remove(c, name, op.Directory)
	case 4, 5:
		to := oneOf(r, r.dirs...)
		op := &metawire.Rename{FromDir: dir.ino, FromName: name, ToDir: to.ino, ToName: oneOf(r, "a", "b", "c"), NoReplace: r.IntN(5) == 0, Exchange: r.IntN(4) == 0}
		return &metawire.Op{Rename: op}, dir.rename(c, to, op)
	case 6:
		return &metawire.Op{SetAttr: &metawire.SetAttr{Ino: node.ino, Mode: &mode}}, node.chmod(c, mode)
	}
	uid, gid := r.Int32N(3), r.Int32N(2)
	return &metawire.Op{SetAttr: &metawire.SetAttr{Ino: node.ino, UID: &uid, Gid: &gid}}, node.chown(c, uid, gid)
}

func (r *trial) operateOnBytes(c *Caller, file *modelNode) (*metawire.Op, faults) {
	start, length := r.Int64N(30), 1+r.Int64N(15)
	switch r.IntN(4) {
	case 0:
		return &metawire.Op{SetAttr: &metawire.SetAttr{Ino: file.ino, Size: &start}}, file.edit(c, start, func() { file.cells = file.cells[:start] })
	case 1:
		op, size := &metawire.Allocate{Ino: file.ino, Offset: start, Length: length, KeepSize: r.IntN(2) == 0}, start+length
		if op.Punch = op.KeepSize; op.KeepSize {
			size = 0
		}
		return &metawire.Op{Allocate: op}, file.edit(c, size, func() {
			if end := int64(len(file.cells)); op.Punch {
				clear(file.cells[min(start, end):min(start+length, end)])
			}
		})
	}
	extent := Extent{Length: length, Block: block.Name{byte(1 + r.IntN(255))}}
	op := &metawire.Write{Ino: file.ino, Offset: start, Append: r.IntN(4) == 0, Extents: []*metawire.Extent{extent.Encode()}}
	if op.Append {
		start = int64(len(file.cells))
	}
	return &metawire.Op{WriteExtents: op}, file.edit(c, start+length, func() {
		for i := range length {
			file.cells[start+i] = cell{extent.Block[0], int32(i)}
		}
	})
}

// compare also collects the nodes that have a name.
func (r *trial) compare(root *modelNode) error {
	r.nodes, r.dirs = []*modelNode{root}, nil
	links := map[Ino]int32{Root: 1}
	for i := 0; i < len(r.nodes); i++ {
		dir := r.nodes[i]
		if !dir.isDir() {
			continue
		}
		r.dirs = append(r.dirs, dir)
		links[dir.ino]++
		var want []Entry
		for _, name := range slices.Sorted(maps.Keys(dir.children)) {
			child := dir.children[name]
			r.nodes, want = append(r.nodes, child), append(want, Entry{Name: name, Ino: child.ino, Type: child.mode & syscall.S_IFMT})
			if links[child.ino]++; child.isDir() {
				links[dir.ino]++
			}
		}
		if got := slices.Collect(r.store.entries.After(dir.ino, "")); !slices.Equal(got, want) {
			return fmt.Errorf("directory %d has %v, want %v", dir.ino, got, want)
		}
	}
	for ino, inode := range r.store.inodes {
		if inode.Nlink != links[ino] {
			return fmt.Errorf("%v should have %d links", inode, links[ino])
		}
	}
	for _, node := range r.nodes {
		if inode := r.store.inodes[node.ino]; !r.agrees(inode, node) {
			return fmt.Errorf("got %v, want %+v", inode, node)
		}
	}
	return nil
}

func (r *trial) agrees(inode *Inode, node *modelNode) bool {
	var locks [lockOwners][lockBytes]metawire.LockKind
	for _, lock := range ExtraOf(inode).Locks {
		for i := lock.First; i <= lock.Last; i++ {
			locks[lock.Owner][i] += lock.Kind
		}
	}
	return inode.Mode == node.mode && inode.UID == node.uid && inode.Gid == node.gid && locks == node.locks &&
		inode.Size == int64(len(node.cells)+len(node.children)) && inode.Allocated == filled(node.cells) &&
		slices.Equal(cellsOf(r.store.extents, node.ino, int64(len(node.cells))), node.cells)
}
