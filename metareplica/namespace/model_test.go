package namespace

import (
	"syscall"

	"globalfs/internal/wire/metawire"
)

const (
	lockBytes  = 8
	lockOwners = 3
)

// modelNode is a file of a plain model of POSIX: pointers, maps and arrays, with nothing counted.
type modelNode struct {
	ino            Ino
	mode, uid, gid int32
	children       map[string]*modelNode // nil unless it is a directory
	cells          []cell
	locks          [lockOwners][lockBytes]metawire.LockKind
}

func (n *modelNode) isDir() bool { return n.children != nil }

func (n *modelNode) allows(c *Caller, bits int32) bool {
	if c.UID == n.uid {
		bits <<= 6
	} else if c.Gid == n.gid {
		bits <<= 3
	}
	return c.UID == 0 || n.mode&bits == bits
}

func (n *modelNode) ownedBy(c *Caller) bool { return c.UID == 0 || c.UID == n.uid }

func (n *modelNode) contains(other *modelNode) bool {
	for _, child := range n.children {
		if child.contains(other) {
			return true
		}
	}
	return n == other
}

// faults are all the reasons why an operation fails. POSIX allows any one of them.
type faults []syscall.Errno

func (f *faults) add(when bool, errno syscall.Errno) {
	if when {
		*f = append(*f, errno)
	}
}

func (f *faults) unlinking(c *Caller, dir, child *modelNode) {
	f.add(!dir.allows(c, 0o3), syscall.EACCES)
	f.add(child == nil, syscall.ENOENT)
	f.add(child != nil && dir.mode&syscall.S_ISVTX != 0 && !dir.ownedBy(c) && !child.ownedBy(c), syscall.EPERM)
}

func (f *faults) destroying(victim *modelNode, asDir bool) {
	if victim != nil {
		f.add(asDir && !victim.isDir(), syscall.ENOTDIR)
		f.add(!asDir && victim.isDir(), syscall.EISDIR)
		f.add(len(victim.children) > 0, syscall.ENOTEMPTY)
	}
}

func (f *faults) relocating(c *Caller, n, from, to *modelNode) {
	if f.unlinking(c, from, n); n != nil && n.isDir() && from != to {
		f.add(n.contains(to), syscall.EINVAL)
		f.add(!n.allows(c, 0o2), syscall.EACCES)
	}
}

func (n *modelNode) link(c *Caller, name string, child *modelNode, isNew bool) (f faults) {
	f.add(!n.allows(c, 0o3), syscall.EACCES)
	f.add(n.children[name] != nil, syscall.EEXIST)
	if f.add(!isNew && child.isDir(), syscall.EPERM); f == nil {
		n.children[name] = child
	}
	return f
}

func (n *modelNode) remove(c *Caller, name string, asDir bool) (f faults) {
	f.unlinking(c, n, n.children[name])
	if f.destroying(n.children[name], asDir); f == nil {
		delete(n.children, name)
	}
	return f
}

func (n *modelNode) rename(c *Caller, to *modelNode, op *metawire.Rename) (f faults) {
	source, target := n.children[op.FromName], to.children[op.ToName]
	f.add(!n.allows(c, 0o1) || !to.allows(c, 0o1), syscall.EACCES)
	f.add(op.NoReplace && op.Exchange, syscall.EINVAL)
	f.add(op.NoReplace && target != nil, syscall.EEXIST)
	if f.add(source == nil, syscall.ENOENT); source == target {
		return f
	}
	f.relocating(c, source, n, to)
	f.add(!to.allows(c, 0o3), syscall.EACCES)
	if op.Exchange {
		f.relocating(c, target, to, n)
	} else if source != nil && target != nil {
		f.unlinking(c, to, target)
		f.destroying(target, source.isDir())
	}
	if f == nil {
		delete(n.children, op.FromName)
		if to.children[op.ToName] = source; op.Exchange {
			n.children[op.FromName] = target
		}
	}
	return f
}

// edit grows the file to at least size, and then changes its bytes.
func (n *modelNode) edit(c *Caller, size int64, change func()) (f faults) {
	f.add(n.isDir(), syscall.EISDIR)
	if f.add(!c.Opened && !n.allows(c, 0o2), syscall.EACCES); f == nil {
		n.cells = append(n.cells, make([]cell, max(0, int(size)-len(n.cells)))...)
		change()
	}
	return f
}

func (n *modelNode) chmod(c *Caller, mode int32) (f faults) {
	if f.add(!n.ownedBy(c), syscall.EPERM); f == nil {
		n.mode = n.mode&syscall.S_IFMT | mode
	}
	return f
}

func (n *modelNode) chown(c *Caller, uid, gid int32) (f faults) {
	if f.add(c.UID != 0 && (c.UID != n.uid || uid != n.uid || gid != n.gid && gid != c.Gid), syscall.EPERM); f == nil {
		n.uid, n.gid = uid, gid
	}
	return f
}

func (n *modelNode) lock(wanted *Lock) (f faults) {
	for owner, kinds := range n.locks {
		for _, held := range kinds[wanted.First : wanted.Last+1] {
			bothShared := held == metawire.LockKind_SHARED && wanted.Kind == held
			f.add(int64(owner) != wanted.Owner && held != 0 && wanted.Kind != 0 && !bothShared, syscall.EAGAIN)
		}
	}
	for i := wanted.First; i <= wanted.Last && f == nil; i++ {
		n.locks[wanted.Owner][i] = wanted.Kind
	}
	return f
}
