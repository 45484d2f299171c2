package state

import (
	"slices"
	"strings"

	"globalfs/metareplica/namespace"
)

// Path returns a path of an inode, or "" if it has no name. It searches directories, so it is for rare use.
func (p *Partition) Path(number namespace.Ino) string {
	var names []string
	for number != namespace.Root {
		inode := p.Inode(number)
		if inode == nil || inode.Nlink == 0 {
			return ""
		}
		if namespace.ExtraOf(inode).Boundary {
			p = p.machine.Global
		}
		dir, name := p.nameOf(inode)
		if name == "" {
			return ""
		}
		names, number = append(names, name), dir
	}
	slices.Reverse(names)
	return "/" + strings.Join(names, "/")
}

func (p *Partition) nameOf(inode *namespace.Inode) (ino, string) {
	for entry := range p.EntriesAfter(inode.Parent, "") {
		if entry.Ino == inode.Ino {
			return inode.Parent, entry.Name
		}
	}
	// A file's latest hard link has gone.
	for dir, entry := range p.entries.All() {
		if entry.Ino == inode.Ino {
			return dir, entry.Name
		}
	}
	return 0, ""
}
