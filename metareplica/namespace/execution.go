package namespace

import (
	"syscall"

	"globalfs/internal/wire/metawire"
	"globalfs/partition"
)

// Effect is all that an operation changes.
type Effect struct {
	Inodes  []*Inode // new states; one with no links left is an orphan
	Entries []EntryEdit
	Extents *ExtentEdit
	Halves  []Half
	// Subject is the inode that the operation made or was about, in its new state.
	Subject *Inode
}

// EntryEdit sets a name in a directory, or removes it if the entry's inode number is 0.
type EntryEdit struct {
	Dir   Ino
	Entry Entry
}

// ExtentEdit replaces a range of a file with extents, or with a hole.
type ExtentEdit struct {
	Ino        Ino
	Start, End int64
	With       []Extent
}

// execution is an operation under way. It reads its own writes of inodes.
type execution struct {
	Effect
	store  Store
	here   partition.ID
	caller *Caller
	now    int64
}

func newExecution(store Store, here partition.ID, command *metawire.Command) *execution {
	return &execution{store: store, here: here, caller: command.Caller, now: command.Time}
}

// load returns an inode or its stub.
func (x *execution) load(ino Ino) (*Inode, error) {
	for _, inode := range x.Inodes {
		if inode.Ino == ino {
			return inode, nil
		}
	}
	inode, err := x.store.Inode(ino)
	if err == nil && inode == nil {
		return nil, syscall.ESTALE
	}
	return inode, err
}

// operand returns an inode that must be in this partition.
func (x *execution) operand(ino Ino) (*Inode, error) {
	inode, err := x.load(ino)
	if err != nil {
		return nil, err
	}
	if home, away := Away(inode); away {
		return nil, &ElsewhereError{Ino: ino, Partition: home}
	}
	if users := x.confinement(); users != nil && !x.store.Reaches(users, inode) {
		return nil, syscall.EACCES
	}
	return inode, nil
}

// confinement is nil for a half too, which has no caller.
func (x *execution) confinement() *Users {
	if x.caller == nil {
		return nil
	}
	return x.caller.Users
}

// edit returns the changeable copy of an inode.
func (x *execution) edit(inode *Inode) *Inode {
	for _, edited := range x.Inodes {
		if edited.Ino == inode.Ino {
			return edited
		}
	}
	inode = clone(inode)
	x.Inodes = append(x.Inodes, inode)
	return inode
}

// editSubject is edit for the inode whose status the operation changes.
func (x *execution) editSubject(inode *Inode) *Inode {
	x.Subject = x.edit(inode)
	x.Subject.Ctime = x.now
	return x.Subject
}

// lookup returns a directory, and the inode or stub that a name leads to, which is nil if there is none.
func (x *execution) lookup(dirIno Ino, name string) (dir, child *Inode, err error) {
	dir, entry, err := x.entry(dirIno, name)
	if err != nil || entry.Ino == 0 {
		return dir, nil, err
	}
	child, err = x.load(entry.Ino)
	return dir, child, err
}

func (x *execution) entry(dirIno Ino, name string) (*Inode, Entry, error) {
	dir, err := x.operand(dirIno)
	switch {
	case err != nil:
		return nil, Entry{}, err
	case !IsDir(dir):
		return nil, Entry{}, syscall.ENOTDIR
	case dir.Nlink == 0:
		return nil, Entry{}, syscall.ENOENT
	}
	if err := CheckAccess(x.caller, dir, MaySearch); err != nil {
		return nil, Entry{}, err
	}
	if err := CheckName(name); err != nil {
		return nil, Entry{}, err
	}
	entry, err := x.store.Entry(dirIno, name)
	return dir, entry, err
}

// vacancy returns a directory in which the caller may add the name.
func (x *execution) vacancy(dirIno Ino, name string) (*Inode, error) {
	dir, entry, err := x.entry(dirIno, name)
	switch {
	case err != nil:
		return nil, err
	case entry.Ino != 0:
		return nil, syscall.EEXIST
	}
	return dir, CheckAccess(x.caller, dir, MayWrite|MaySearch)
}

func (x *execution) addEntry(dir *Inode, name string, child *Inode) error {
	x.Entries = append(x.Entries, EntryEdit{dir.Ino, Entry{Name: name, Ino: child.Ino, Type: Type(child)}})
	return x.count(dir, child, 1)
}

func (x *execution) removeEntry(dir *Inode, name string, child *Inode) error {
	x.Entries = append(x.Entries, EntryEdit{dir.Ino, Entry{Name: name}})
	return x.count(dir, child, -1)
}

// count updates a directory that gains or loses a child.
func (x *execution) count(dir, child *Inode, delta int32) error {
	dir = x.edit(dir)
	dir.Size += int64(delta)
	dir.Mtime, dir.Ctime = x.now, x.now
	if IsDir(child) {
		dir.Nlink += delta
	}
	return x.countBoundaries(dir.Ino, int64(delta)*boundariesAt(child))
}

// countBoundaries updates a global directory and all above it. One that is kept together takes none.
func (x *execution) countBoundaries(dirIno Ino, delta int64) error {
	for ino := dirIno; delta != 0 && ino != Root; {
		dir, err := x.load(ino)
		if err != nil {
			return err
		}
		if delta > 0 && CuesOf(dir).Group != 0 {
			return syscall.EXDEV
		}
		dir = x.edit(dir)
		editExtra(dir, func(extra *metawire.Extra) { extra.BoundariesBelow += int32(delta) })
		dir.Grant, ino = 0, dir.Parent
	}
	return nil
}

// partitionOf returns where an inode, or the one that a stub stands for, lives.
func (x *execution) partitionOf(inode *Inode) partition.ID {
	if home, away := Away(inode); away {
		return home
	}
	return x.here
}
