package clientcore

import (
	"context"
	"slices"
	"strings"
	"syscall"
	"time"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
)

const (
	// MaxClonedNames bounds a tree that is cloned. The limits of a transaction apply too.
	MaxClonedNames = 10_000
	// After so many tries a clone no longer insists on attributes, which every write changes.
	exactTries = 2
)

// original is a name in the tree that is cloned.
type original struct {
	name     string
	attr     Attr
	children []*original
}

// cloning is one try of CloneTree.
type cloning struct {
	tx    *Tx
	into  Ref
	exact bool

	names  int
	files  []Attr
	yanked map[namespace.Ino]Slice // of the files in other partitions than the clone
	made   map[namespace.Ino]Ref   // the clones, by their originals
	bytes  int64
}

// CloneTree copies an inode and all below it, by reference and in one transaction, and returns the files' bytes.
// It keeps what cp -a keeps, as far as the caller may. Names and bytes are those of one moment. So are the
// attributes, unless the tree is being written: they are then those of just before.
//
// It fails with EINVAL if dir is in the tree, with E2BIG past a limit, and with EBUSY if the tree's names keep changing.
func (c *Client) CloneTree(ctx context.Context, caller *namespace.Caller, top, dir Ref, name string) (bytes int64, err error) {
	start, tries := time.Now(), 0
	err = c.Transact(ctx, c.Confine(caller), func(tx *Tx) error {
		if tries++; tries > exactTries+1 && time.Since(start) > busyPatience {
			return tx.Fail(syscall.EBUSY)
		}
		k := &cloning{tx: tx, into: dir, exact: tries <= exactTries, yanked: map[namespace.Ino]Slice{}, made: map[namespace.Ino]Ref{}}
		err := k.run(top, name)
		bytes = k.bytes
		return err
	})
	return bytes, err
}

func (k *cloning) run(top Ref, name string) error {
	if _, err := k.tx.Lookup(k.into, name); err == nil {
		return syscall.EEXIST
	}
	tree, err := k.read(top, name)
	if err != nil {
		return err
	}
	clone, err := k.create(k.into, tree)
	if err == nil {
		err = k.bringBlocks(clone)
	}
	if err != nil {
		return err
	}
	return k.fill(clone, tree)
}

func (k *cloning) read(ref Ref, name string) (*original, error) {
	if ref.Ino == k.into.Ino {
		return nil, syscall.EINVAL
	}
	attr, err := k.stat(ref)
	if err != nil {
		return nil, err
	}
	o := &original{name: name, attr: attr}
	if namespace.IsRegular(attr.Inode) {
		k.files = append(k.files, attr)
	}
	if !namespace.IsDir(attr.Inode) {
		return o, nil
	}
	if k.names += int(attr.Size); k.names > MaxClonedNames {
		return nil, syscall.E2BIG
	}
	entries, err := k.tx.List(ref)
	if err != nil {
		return nil, err
	}
	for _, entry := range entries {
		found, err := k.tx.Lookup(ref, entry.Name)
		if err != nil {
			return nil, err
		}
		child, err := k.read(found.Ref, entry.Name)
		if err != nil {
			return nil, err
		}
		o.children = append(o.children, child)
	}
	return o, nil
}

func (k *cloning) stat(ref Ref) (Attr, error) {
	if k.exact {
		return k.tx.Stat(ref)
	}
	return k.tx.peek(ref)
}

// bringBlocks copies those of other partitions all at once. File by file, each would wait for the WAN.
func (k *cloning) bringBlocks(clone Ref) error {
	clone, err := k.tx.locate(clone)
	if err != nil {
		return err
	}
	var pieces []Slice
	for _, file := range k.files {
		if file.Partition != clone.Partition {
			piece, err := k.tx.Yank(file.Ref(), 0, namespace.MaxFileSize)
			if err != nil {
				return err
			}
			k.yanked[file.Ino], pieces = piece, append(pieces, piece)
		}
	}
	if len(pieces) > 0 {
		_, err = k.tx.blocks.in(clone.Partition).anchor(k.tx.ctx, clone.Partition, pieces...)
	}
	return k.tx.Fail(err)
}

// create makes an empty clone that its maker may fill.
func (k *cloning) create(dir Ref, o *original) (Ref, error) {
	extra := namespace.ExtraOf(o.attr.Inode)
	return k.tx.Create(dir, o.name, NewInode{Mode: uint32(namespace.Type(o.attr.Inode)) | 0o700, Device: uint32(extra.Device), Target: extra.Target})
}

func (k *cloning) fill(clone Ref, o *original) (err error) {
	k.made[o.attr.Ino] = clone
	if piece, foreign := k.yanked[o.attr.Ino]; foreign {
		err, k.bytes = k.tx.Paste(clone, piece, 0, false), k.bytes+piece.Length
	} else if namespace.IsRegular(o.attr.Inode) {
		err, k.bytes = k.tx.Copy(clone, 0, false, o.attr.Ref(), 0, namespace.MaxFileSize), k.bytes+o.attr.Size
	}
	for i := 0; i < len(o.children) && err == nil; i++ {
		err = k.add(clone, o.children[i])
	}
	if err != nil {
		return err
	}
	// Root's change of the owner would drop capabilities, and another user's new mode may forbid the rest.
	steps := []func(Ref, *namespace.Inode) error{k.copyXattrs, k.copyAttributes}
	if k.tx.caller.UID == 0 {
		slices.Reverse(steps)
	}
	if err := steps[0](clone, o.attr.Inode); err != nil {
		return err
	}
	return steps[1](clone, o.attr.Inode)
}

func (k *cloning) add(dir Ref, o *original) error {
	if clone, linked := k.made[o.attr.Ino]; linked {
		return k.tx.Link(clone, dir, o.name)
	}
	clone, err := k.create(dir, o)
	if err != nil {
		return err
	}
	return k.fill(clone, o)
}

func (k *cloning) copyXattrs(clone Ref, inode *namespace.Inode) error {
	for _, xattr := range namespace.ExtraOf(inode).Xattrs {
		if k.tx.caller.UID == 0 || strings.HasPrefix(xattr.Name, "user.") {
			if err := k.tx.SetXattr(clone, metawire.SetXattr{Name: xattr.Name, Value: &xattr.Value}); err != nil {
				return err
			}
		}
	}
	return nil
}

// copyAttributes keeps a set-id bit only with the id that it stands for.
func (k *cloning) copyAttributes(clone Ref, inode *namespace.Inode) error {
	caller, mode := k.tx.caller, inode.Mode&^syscall.S_IFMT
	change := metawire.SetAttr{Mode: &mode, Atime: &inode.Atime, Mtime: &inode.Mtime}
	if caller.UID == 0 || caller.UID == inode.UID {
		change.UID = &inode.UID
	} else {
		mode &^= syscall.S_ISUID
	}
	if caller.UID == 0 || caller.Gid == inode.Gid || slices.Contains(caller.Groups, inode.Gid) {
		change.Gid = &inode.Gid
	} else {
		mode &^= syscall.S_ISGID
	}
	return k.tx.SetAttr(clone, change)
}
