package namespace

import (
	"slices"

	"globalfs/internal/wire/metawire"
)

// A file's directories decide who can reach it. One with more names than this remembers only some of them.
const maxNamedIn = 256

// Parents returns directories in which an inode has a name, or last had one.
func Parents(inode *Inode) []Ino {
	if dirs := ExtraOf(inode).NamedIn; len(dirs) > 0 {
		return append(slices.Clip(dirs), inode.Parent)
	}
	return []Ino{inode.Parent}
}

// noteName records a further name of an inode that is being edited.
func noteName(inode *Inode, dir Ino) {
	editExtra(inode, func(extra *metawire.Extra) {
		if len(extra.NamedIn) == 0 {
			extra.NamedIn = []Ino{inode.Parent}
		}
		if len(extra.NamedIn) < maxNamedIn {
			extra.NamedIn = append(slices.Clip(extra.NamedIn), dir)
		}
	})
	inode.Parent = dir
}

// moveName records that one of an inode's names has gone to another directory.
func moveName(inode *Inode, from, to Ino) {
	if i := slices.Index(ExtraOf(inode).NamedIn, from); i >= 0 {
		editExtra(inode, func(extra *metawire.Extra) { extra.NamedIn = slices.Replace(slices.Clone(extra.NamedIn), i, i+1, to) })
	}
	inode.Parent = to
}

// forgetName records the loss of a name, once the inode's links have been counted down.
func forgetName(inode *Inode, dir Ino) {
	if len(ExtraOf(inode).NamedIn) == 0 {
		return
	}
	editExtra(inode, func(extra *metawire.Extra) {
		if i := slices.Index(extra.NamedIn, dir); i >= 0 {
			extra.NamedIn = slices.Delete(slices.Clone(extra.NamedIn), i, i+1)
		}
		if len(extra.NamedIn) > 0 && (inode.Parent == dir || inode.Nlink == 1) {
			inode.Parent = extra.NamedIn[len(extra.NamedIn)-1]
		}
		if inode.Nlink <= 1 {
			extra.NamedIn = nil
		}
	})
}
