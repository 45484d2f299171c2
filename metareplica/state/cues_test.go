package state

import (
	"slices"
	"syscall"
	"testing"
	"unsafe"

	"globalfs/datastore/block"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

func siteIn(region int16) *metawire.Policy {
	return &metawire.Policy{Rule: int8(partition.InRegion), Partitions: []int16{region}}
}

func (s *simulation) someCues() *namespace.Cues {
	if !s.oneIn(5) {
		return nil
	}
	some := func(values ...int16) int16 { return pick(s, values) }
	return &namespace.Cues{
		Site: pick(s, append([]*metawire.Policy{nil, nil, siteIn(2)}, somePolicies[1:]...)), Displaced: s.oneIn(2),
		Copies: some(0, 0, 1, 2), Sites: some(0, 0, 0, 1, 2), Group: some(0, 0, 0, 9),
	}
}

// mostlyFor gives extents a file's class.
func (s *simulation) mostlyFor(file *namespace.Inode, extents []*metawire.Extent) []*metawire.Extent {
	if file == nil || namespace.ExtraOf(file).Cues == nil || s.oneIn(10) {
		return extents
	}
	class := namespace.ClassOf(file)
	class.Hasty = s.oneIn(4)
	return extentsIn(class, extents)
}

func extentsIn(class block.Class, extents []*metawire.Extent) []*metawire.Extent {
	for _, extent := range extents {
		name := block.Name(extent.Block).In(class)
		extent.Block = name[:]
	}
	return extents
}

func (a *audit) checkCues(record *metawire.Record) {
	inode, cues := record.Inode, namespace.CuesOf(record.Inode)
	for _, extent := range record.Extents {
		a.require(block.Name(extent.Block).Class().Lasting() == namespace.ClassOf(inode), "a block is of another class", inode)
	}
	a.require(namespace.ValidCues(cues), "its cues are out of range", inode)
	a.require(cues.Sites <= 1 || a.p.id == partition.Global, "it would not survive its region", inode)
	a.require(cues.Group == 0 || namespace.ExtraOf(inode).Policy == nil, "it is kept together, and places its children", inode)
	if namespace.IsDisplaced(inode) {
		site := partition.ID(cues.Home)
		a.require(site != a.p.id && slices.Contains(a.p.Displaced(len(a.records))[site], inode.Ino), "it would never be moved home", inode)
	}
}

func TestCuesPlaceAndAreInherited(t *testing.T) {
	f := newFixture(t)
	create := func(dir ino, name string, mode int32, cues *namespace.Cues) *metawire.Reply {
		command := f.creation(dir, name, mode)
		command.Op.Create.Home, command.Op.Create.Cues = 1, cues
		return f.run(1, command)
	}
	expect := func(reply *metawire.Reply, in int16, cues *namespace.Cues) ino {
		t.Helper()
		if reply.Inode == nil || reply.Ref.Partition != in || !namespace.CuesOf(reply.Inode).Equals(cues) {
			t.Fatalf("got %v, want partition %d and %v", reply, in, cues)
		}
		return reply.Inode.Ino
	}
	refused := func(reply *metawire.Reply, errno syscall.Errno) {
		t.Helper()
		if reply.Errno != int32(errno) {
			t.Fatalf("got %v, want %v", reply, errno)
		}
	}
	const dir, file = syscall.S_IFDIR, syscall.S_IFREG
	expect(create(namespace.Root, "there", dir, &namespace.Cues{Site: siteIn(2)}), 2, &namespace.Cues{Site: siteIn(2), Home: 2})
	expect(create(namespace.Root, "one", file, &namespace.Cues{Sites: 1}), 1, &namespace.Cues{Sites: 1, Home: 1})
	waiting := expect(create(namespace.Root, "later", dir, &namespace.Cues{Site: siteIn(2), Displaced: true}), 1, &namespace.Cues{Site: siteIn(2), Home: 2, Displaced: true})
	if got := restored(t, checkpointOf(t, f.Machine), 1).Local.Displaced(9); !slices.Equal(got[2], []ino{waiting}) {
		t.Errorf("after a restart these wait to go home: %v", got)
	}
	two := expect(create(namespace.Root, "two", dir, &namespace.Cues{Site: siteIn(3), Sites: 2}), 0, &namespace.Cues{Site: siteIn(3), Home: 3, Sites: 2})
	expect(create(two, "unchecked site", file, &namespace.Cues{Sites: 1}), 1, &namespace.Cues{Sites: 1, Home: 1})

	wide := expect(create(namespace.Root, "wide", dir, &namespace.Cues{Site: siteIn(3), Sites: 2, Copies: 2, Group: 5}), 0, &namespace.Cues{Site: siteIn(3), Home: 3, Sites: 2, Copies: 2, Group: 5})
	child := expect(create(wide, "f", file, &namespace.Cues{Copies: 1, Group: 6}), 0, &namespace.Cues{Site: siteIn(3), Home: 3, Sites: 2, Copies: 1, Group: 5})
	refused(create(wide, "apart", file, &namespace.Cues{Sites: 1}), syscall.EINVAL)
	refused(create(wide, "many", file, &namespace.Cues{Copies: 256}), syscall.EINVAL)
	refused(f.run(1, asRoot(&metawire.Op{Rename: &metawire.Rename{FromDir: namespace.Root, FromName: "there", ToDir: wide, ToName: "in"}})), syscall.EXDEV)
	refused(f.run(1, asRoot(&metawire.Op{WriteExtents: &metawire.Write{Ino: child, Extents: extentOf(1, 1)}})), namespace.ErrClass)
	class := block.Class{Copies: 1, Sites: 2, Home: 3, Group: 5}
	f.expect(metawire.Verdict_DONE, 1, asRoot(&metawire.Op{WriteExtents: &metawire.Write{Ino: child, Extents: extentsIn(class, extentOf(1, 1))}}))
	f.checkRestores()

	if size := unsafe.Sizeof(metawire.Extra{}); size > 128 {
		t.Errorf("the rarer attributes take %d bytes", size)
	}
}
