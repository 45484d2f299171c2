package state

import (
	"bytes"
	"slices"
	"syscall"

	"globalfs/datastore/block"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

type filter func(*namespace.Inode) bool

func anyInode(*namespace.Inode) bool { return true }

// someInode mostly returns one that passes the filters, has a name, and is no stub.
func (s *simulation) someInode(p *Partition, filters ...filter) ino {
	var numbers []ino
	odd := s.oneIn(20)
	p.inodes.Ascend(func(n numbered) bool {
		if odd || n.inode.Nlink > 0 && !isStub(n.inode) && !slices.ContainsFunc(filters, func(f filter) bool { return !f(n.inode) }) {
			numbers = append(numbers, n.ino)
		}
		return true
	})
	if len(numbers) == 0 {
		return namespace.Root
	}
	return pick(s, numbers)
}

func (s *simulation) someName() string { return pick(s, []string{"a", "b", "c", "d"}) }

// someEntry mostly returns one that exists.
func (s *simulation) someEntry(p *Partition, among filter) (ino, namespace.Entry) {
	dir := s.someInode(p, among, namespace.IsDir, func(dir *namespace.Inode) bool { return dir.Size > 0 })
	if entries := slices.Collect(p.EntriesAfter(dir, "")); len(entries) > 0 {
		return dir, pick(s, entries)
	}
	return dir, namespace.Entry{Name: s.someName()}
}

func (s *simulation) someOp(p *Partition, among filter) *metawire.Op {
	dir, file := s.someInode(p, among, namespace.IsDir), s.someInode(p, among, namespace.IsRegular)
	parent, entry := s.someEntry(p, among)
	offset, length := s.random.Int64N(40), 1+s.random.Int64N(20)
	switch dice := s.random.IntN(100); {
	case dice < 30:
		mode := pick(s, []int32{syscall.S_IFDIR | 0o777, syscall.S_IFREG | 0o666})
		return &metawire.Op{Create: &metawire.Create{Dir: dir, Name: s.someName(), Mode: mode, Home: int16(s.somePartition()), Cues: s.someCues()}}
	case dice < 42:
		return &metawire.Op{Remove: &metawire.Remove{Dir: parent, Name: entry.Name, Directory: entry.Type == syscall.S_IFDIR}}
	case dice < 57:
		return &metawire.Op{Rename: &metawire.Rename{FromDir: parent, FromName: entry.Name, ToDir: dir, ToName: s.someName(), Exchange: s.oneIn(4)}}
	case dice < 63:
		return &metawire.Op{Link: &metawire.Link{Ino: file, Dir: dir, Name: s.someName()}}
	case dice < 75:
		return &metawire.Op{WriteExtents: &metawire.Write{Ino: file, Offset: offset, Append: s.oneIn(2), Extents: s.mostlyFor(p.Inode(file), extentOf(byte(dice), int32(length)))}}
	case dice < 78:
		return &metawire.Op{Allocate: &metawire.Allocate{Ino: file, Offset: offset, Length: length, Punch: true}}
	case dice < 81:
		return &metawire.Op{SetAttr: &metawire.SetAttr{Ino: file, Size: &offset}}
	case dice < 85:
		return &metawire.Op{SetAttr: &metawire.SetAttr{Ino: pick(s, []ino{dir, file}), Mode: new(pick(s, []int32{0o755, 0o777}))}}
	case dice < 93:
		lock := &metawire.Lock{Kind: metawire.LockKind(s.random.IntN(3)), First: offset, Last: offset + length}
		return &metawire.Op{SetLock: &metawire.SetLock{Ino: file, Lock: lock}}
	case dice < 94:
		return &metawire.Op{SetStubOwner: &metawire.SetStubOwner{Ino: entry.Ino, UID: 1}}
	}
	return &metawire.Op{SetPolicy: &metawire.SetPolicy{Dir: dir, Policy: pick(s, somePolicies)}}
}

var somePolicies = []*metawire.Policy{
	{Rule: int8(partition.InGlobal)},
	{Rule: int8(partition.AtCreator)},
	{Rule: int8(partition.InRegion), Partitions: []int16{1}},
	{Rule: int8(partition.ByHash), Partitions: []int16{1, 2, 3}},
}

func extentOf(name byte, length int32) []*metawire.Extent {
	return []*metawire.Extent{{Length: length, Block: bytes.Repeat([]byte{name}, len(block.Name{}))}}
}

func slotIn(p *Partition, dir ino, name string) *metawire.Slot {
	slot := &metawire.Slot{Dir: &metawire.Ref{Partition: int16(p.id), Ino: dir}, Name: name}
	if entry, found := p.Entry(dir, name); found {
		slot.Occupant = &metawire.Ref{Partition: int16(p.id), Ino: entry.Ino}
		if home, away := namespace.Away(p.Inode(entry.Ino)); away {
			slot.Occupant.Partition = int16(home)
		}
	}
	return slot
}

// someMove plans a move from states that may have passed by the time of the votes. Some plans are wrong outright.
func (s *simulation) someMove() *metawire.Move {
	kind := pick(s, []metawire.MoveKind{metawire.MoveKind_RENAME, metawire.MoveKind_RENAME, metawire.MoveKind_PLACE, metawire.MoveKind_REMOVE_DIR})
	from, to := s.latest(partition.Global), s.latest(s.somePartition())
	if kind == metawire.MoveKind_RENAME {
		from = s.latest(s.somePartition())
	}
	dir, entry := s.someEntry(from, anyInode)
	source := slotIn(from, dir, entry.Name)
	if s.oneIn(15) {
		source.Occupant = &metawire.Ref{Partition: int16(to.id), Ino: s.someInode(to)}
	}
	move := &metawire.Move{Kind: kind, Source: source, Destination: source, To: int16(to.id), Directory: entry.Type == syscall.S_IFDIR}
	switch kind {
	case metawire.MoveKind_REMOVE_DIR:
		move.Source = nil
	case metawire.MoveKind_RENAME:
		move.Destination = slotIn(to, s.someInode(to, namespace.IsDir), s.someName())
		if to.id == partition.Global {
			move.To = int16(s.somePartition())
		}
	}
	if top := source.Occupant; top != nil && s.latest(partition.ID(top.Partition)).Inode(top.Ino) != nil {
		blocks, _, _ := s.latest(partition.ID(top.Partition)).TreeBlocks(nil, top.Ino)
		move.BlocksDigest = namespace.BlocksDigest(blocks)
	}
	return move
}
