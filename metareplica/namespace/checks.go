package namespace

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"strings"
	"syscall"

	"globalfs/internal/wire/metawire"
)

// Sight is what a check has seen. Each aspect sets its own fields.
type Sight struct {
	Entry   Entry
	Entries []Entry
	Inode   *Inode // for ATTRIBUTES, with only the extended attributes that the caller may read
	Length  int64  // of the file for SIZE, and of the part of the range that it has for BYTES
	Extents []Extent
}

// observe takes the same permissions as the call that would show as much.
func (d *Draft) observe(x *execution, check *metawire.Check) (sight Sight, err error) {
	switch check.Aspect {
	case metawire.Aspect_ENTRY:
		_, sight.Entry, err = x.entry(check.Ino, check.GetName())
		return sight, err
	case metawire.Aspect_BYTES:
		return d.readBytes(x, check.Ino, check.Span)
	}
	inode, err := x.operand(check.Ino)
	if err != nil {
		return sight, err
	}
	switch check.Aspect {
	case metawire.Aspect_NAMES:
		if !IsDir(inode) {
			return sight, syscall.ENOTDIR
		}
		if err = CheckAccess(x.caller, inode, MayRead); err == nil {
			sight.Entries, err = d.listed(inode)
		}
	case metawire.Aspect_ATTRIBUTES:
		sight.Inode = readableBy(x.caller, inode)
		err = d.spend(Weight(inode) >> 10) // it is hashed whole
	case metawire.Aspect_SIZE:
		sight.Length = inode.Size
	case metawire.Aspect_ACCESS:
		err = CheckAccess(x.caller, inode, Access(check.Access))
	default:
		err = syscall.EINVAL
	}
	return sight, err
}

func (d *Draft) readBytes(x *execution, ino Ino, span *metawire.Span) (sight Sight, err error) {
	file, err := x.operand(ino)
	switch {
	case err != nil:
		return sight, err
	case IsDir(file):
		return sight, syscall.EISDIR
	case !IsRegular(file) || span == nil || span.Start < 0 || span.Limit < span.Start:
		return sight, syscall.EINVAL
	}
	if err := CheckAccess(x.caller, file, MayRead); err != nil && !d.made[ino] {
		return sight, err
	}
	sight.Length = max(0, min(span.Limit, file.Size)-span.Start)
	sight.Extents, err = d.stored(ino, span.Start, span.Start+sight.Length)
	return sight, err
}

func readableBy(caller *Caller, inode *Inode) *Inode {
	all := ExtraOf(inode).Xattrs
	var readable []*metawire.Xattr
	for _, xattr := range all {
		if (isRoot(caller) || !strings.HasPrefix(xattr.Name, "trusted.")) && (!strings.HasPrefix(xattr.Name, "user.") || CheckAccess(caller, inode, MayRead) == nil) {
			readable = append(readable, xattr)
		}
	}
	if len(readable) < len(all) {
		inode = clone(inode)
		editExtra(inode, func(extra *metawire.Extra) { extra.Xattrs = readable })
	}
	return inode
}

// Note writes into a check what it has seen.
func (s Sight) Note(check *metawire.Check) { check.Value, check.Digest = s.Summary(check.Aspect) }

func (s Sight) matches(act *metawire.Act) bool {
	if act.Check == nil {
		return act.Leave == nil || bytes.Equal(carriedDigest(s.Inode, s.Extents), act.Leave.Digest)
	}
	value, digest := s.Summary(act.Check.Aspect)
	return value == act.Check.Value && bytes.Equal(digest, act.Check.Digest)
}

// Summary returns what stands for the sight in a check. No digest covers an inode's number, as those of
// a transaction's new inodes are only settled when it is sent.
func (s Sight) Summary(aspect metawire.Aspect) (value int64, digest []byte) {
	var seen []byte
	add := func(text string, numbers ...int64) {
		seen = append(binary.AppendUvarint(seen, uint64(len(text))), text...)
		for _, number := range numbers {
			seen = binary.AppendVarint(seen, number)
		}
	}
	switch aspect {
	case metawire.Aspect_ENTRY:
		return int64(s.Entry.Ino), nil
	case metawire.Aspect_NAMES:
		for _, entry := range s.Entries {
			add(entry.Name, int64(entry.Type))
		}
	case metawire.Aspect_ATTRIBUTES:
		n := s.Inode
		add("", int64(n.Mode), int64(n.UID), int64(n.Gid), int64(n.Nlink), n.Size, n.Allocated, n.Atime, n.Mtime, n.Ctime)
		for _, xattr := range ExtraOf(n).Xattrs {
			add(xattr.Name)
			add(xattr.Value)
		}
	case metawire.Aspect_BYTES:
		for _, extent := range s.Extents {
			add(string(extent.Block[:]), extent.Offset, extent.Length, int64(extent.BlockOffset))
		}
	default:
		return s.Length, nil
	}
	sum := sha256.Sum256(seen)
	return s.Length, sum[:]
}
