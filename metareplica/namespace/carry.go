package namespace

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"fmt"
	"syscall"

	"globalfs/internal/wire/metawire"
	"globalfs/partition"
)

// A transaction renames a file into another partition in two consecutive steps. The second carries the file, and
// the first vouches for it. As after a move, the file keeps its number and leaves a forwarder.

// carried returns what goes along of an inode.
func carried(n *Inode) *Inode {
	inode := &Inode{
		Ino: n.Ino, Size: n.Size, Allocated: n.Allocated, Version: n.Version, Atime: n.Atime, Mtime: n.Mtime, Mode: n.Mode, UID: n.UID, Gid: n.Gid, Nlink: 1,
	}
	editExtra(inode, func(extra *metawire.Extra) {
		extra.Target, extra.Device, extra.Xattrs = ExtraOf(n).Target, ExtraOf(n).Device, ExtraOf(n).Xattrs
		extra.Cues = ExtraOf(n).Cues
	})
	return inode
}

// Carrying returns a file as a step carries it, with its digest.
func Carrying(inode *Inode, extents []Extent) (*metawire.Record, []byte) {
	record := &metawire.Record{Inode: carried(inode)}
	for _, extent := range extents {
		record.Extents = append(record.Extents, extent.Encode())
	}
	return record, carriedDigest(inode, extents)
}

func carriedDigest(inode *Inode, extents []Extent) []byte {
	sight := Sight{Inode: carried(inode), Extents: extents}
	_, attributes := sight.Summary(metawire.Aspect_ATTRIBUTES)
	_, contents := sight.Summary(metawire.Aspect_BYTES)
	kept := CuesOf(inode)
	cues := []any{kept.Home, kept.Copies, kept.Sites, kept.Group, kept.Displaced, int(SiteOf(kept).Rule), cmp.Or(kept.Site, &metawire.Policy{}).Partitions}
	sum := sha256.Sum256(fmt.Appendf(attributes, "%s %d %d %v %s", contents, inode.Version, ExtraOf(inode).Device, cues, ExtraOf(inode).Target))
	return sum[:]
}

// Paired reports whether each file that leaves a partition arrives in another as it was, and no other does.
func Paired(steps []*metawire.Step) bool {
	for i := 0; i < len(steps); i++ {
		switch step := steps[i]; {
		case step.Errno != 0 || step.Act.Leave == nil && step.Act.Arrive == nil:
		case step.Act.Leave == nil || i+1 == len(steps) || !arrives(step, steps[i+1]):
			return false
		default:
			i++
		}
	}
	return true
}

func arrives(first, second *metawire.Step) bool {
	leave, arrive := first.Act.Leave, second.Act.Arrive
	if arrive == nil || second.Errno != 0 || second.Partition != leave.To || first.Partition == leave.To || arrive.File.Inode.Ino != leave.Ino {
		return false
	}
	extents, ok := decodeRange(arrive.File.Extents, arrive.File.Inode.Size)
	return ok && bytes.Equal(carriedDigest(arrive.File.Inode, extents), leave.Digest)
}

func (d *Draft) leave(x *execution, op *metawire.Leave) (Sight, error) {
	dir, file, err := x.lookup(op.Dir, op.Name)
	if err != nil {
		return Sight{}, err
	} else if file == nil || file.Ino != op.Ino {
		return Sight{}, syscall.ENOENT
	}
	if err := checkUnlink(x.caller, dir, file); err != nil {
		return Sight{}, err
	}
	if extra := ExtraOf(file); IsDir(file) || file.Nlink > 1 || extra.Away != nil || extra.Boundary || len(extra.Locks) > 0 || !SeesWhole(x.caller.Users, file) {
		return Sight{}, syscall.EXDEV
	}
	sight := Sight{Inode: file}
	if sight.Extents, err = d.stored(file.Ino, 0, file.Size); err != nil {
		return Sight{}, err
	}
	x.Inodes, x.Extents = append(x.Inodes, Forwarder(file, partition.ID(op.To))), &ExtentEdit{Ino: file.Ino, End: MaxFileSize}
	return sight, x.removeEntry(dir, op.Name, file)
}

func (d *Draft) arrive(x *execution, op *metawire.Arrive) error {
	dir, target, err := x.lookup(op.Dir, op.Name)
	if err != nil {
		return err
	}
	if target == nil {
		err = CheckAccess(x.caller, dir, MayWrite|MaySearch)
	} else {
		err = checkReplace(x.caller, dir, target, false)
	}
	if err != nil {
		return err
	} else if ExtraOf(dir).Policy != nil || x.here != partition.Global && MustBeGlobal(op.File.Inode) {
		return syscall.EXDEV
	}
	file := carried(op.File.Inode)
	extents, ok := decodeRange(op.File.Extents, file.Size)
	if earlier, err := d.Inode(file.Ino); err != nil {
		return err
	} else if !ok || IsDir(file) || !ValidCues(CuesOf(file)) || file.Size > MaxFileSize || earlier != nil && (ExtraOf(earlier).Away == nil || earlier.Nlink > 0) {
		return syscall.EINVAL
	}
	if target != nil {
		x.dropLink(target, dir.Ino)
		if err := x.removeEntry(dir, op.Name, target); err != nil {
			return err
		}
	}
	editExtra(file, func(extra *metawire.Extra) { extra.Cues = SettledCues(extra.Cues, x.here) })
	file.Parent, file.Ctime = dir.Ino, x.now
	x.Inodes, x.Extents = append(x.Inodes, file), &ExtentEdit{Ino: file.Ino, End: MaxFileSize, With: extents}
	return x.addEntry(dir, op.Name, file)
}
