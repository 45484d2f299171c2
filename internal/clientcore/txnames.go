package clientcore

import (
	"syscall"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition/cue"
)

// A transaction numbers its new inodes from here, which no partition reaches, until it is sent.
const firstProvisionalIno namespace.Ino = 0xfff << 48

// Found is an inode that a transaction has come to, without having seen its attributes.
type Found struct {
	Ref
	Type int32 // the file type bits of its mode
}

type lookedUp struct {
	found Found
	err   error
}

// Lookup returns what a name leads to, or ENOENT. It sees no other name of the directory.
func (tx *Tx) Lookup(dir Ref, name string) (Found, error) {
	if known, checked := tx.checkedName[dir.Ino][name]; checked && tx.failure == nil {
		return known.found, known.err
	}
	if err := namespace.CheckName(name); err != nil {
		return Found{}, err
	}
	outcome, in, err := tx.step(dir, &metawire.Act{Check: &metawire.Check{Aspect: metawire.Aspect_ENTRY, Ino: dir.Ino, Name: &name}})
	if err != nil {
		return Found{}, err
	}
	result := lookedUp{found: Found{Ref{in, outcome.Entry.Ino}, outcome.Entry.Type}}
	if outcome.Entry.Ino == 0 {
		result = lookedUp{err: syscall.ENOENT}
	}
	if tx.checkedName[dir.Ino] == nil {
		tx.checkedName[dir.Ino] = map[string]lookedUp{}
	}
	tx.checkedName[dir.Ino][name] = result
	return result.found, result.err
}

// LookupBefore is Lookup for a name that the slash-separated rest of a path follows. One request fetches all of them.
func (tx *Tx) LookupBefore(dir Ref, name, rest string) (Found, error) {
	tx.onward = rest
	defer func() { tx.onward = "" }()
	return tx.Lookup(dir, name)
}

// List returns all of a directory's entries, in order. It sees their names and types. An entry's inode number
// only counts as seen once its name is looked up.
func (tx *Tx) List(dir Ref) ([]namespace.Entry, error) {
	outcome, _, err := tx.step(dir, &metawire.Act{Check: &metawire.Check{Aspect: metawire.Aspect_NAMES, Ino: dir.Ino}})
	return outcome.Entries, err
}

// Stat sees an inode's attributes, with the extended ones that the caller may read. The number of one that the
// transaction has made is provisional.
func (tx *Tx) Stat(ref Ref) (Attr, error) {
	outcome, in, err := tx.step(ref, &metawire.Act{Check: &metawire.Check{Aspect: metawire.Aspect_ATTRIBUTES, Ino: ref.Ino}})
	if err != nil {
		return Attr{}, err
	}
	if tx.views[in].closed[ref.Ino] {
		return Attr{}, tx.Fail(syscall.EACCES)
	}
	tx.showedTime = tx.showedTime || tx.views[in].draft.Changes(ref.Ino)
	return Attr{Inode: outcome.Inode, Partition: in}, nil
}

// Access fails with EACCES unless the caller has the permissions.
func (tx *Tx) Access(ref Ref, wanted namespace.Access) error {
	_, _, err := tx.step(ref, &metawire.Act{Check: &metawire.Check{Aspect: metawire.Aspect_ACCESS, Ino: ref.Ino, Access: int32(wanted)}})
	return err
}

// Readlink returns a symbolic link's target. That never changes, so it takes no step.
func (tx *Tx) Readlink(ref Ref) (string, error) {
	ref, err := tx.locate(ref)
	if err != nil {
		return "", err
	}
	link, err := tx.views[ref.Partition].load(ref.Ino)
	if err != nil {
		return "", tx.Fail(err)
	}
	if namespace.Type(link) != syscall.S_IFLNK {
		return "", syscall.EINVAL
	}
	return namespace.ExtraOf(link).Target, nil
}

// Create makes a file of any type. The transaction may read and write its bytes whatever its mode.
func (tx *Tx) Create(dir Ref, name string, inode NewInode) (Ref, error) {
	if len(inode.Target) > namespace.MaxTargetLength {
		return Ref{}, syscall.ENAMETOOLONG
	}
	op := &metawire.Create{
		Dir: dir.Ino, Name: name, Ino: firstProvisionalIno + tx.made, Mode: int32(inode.Mode), Device: int64(inode.Device), Target: inode.Target, Home: int16(tx.client.home.id),
	}
	if keepsCues(cue.From(tx.ctx)) {
		parent, err := tx.peek(dir)
		if err == nil {
			err = tx.client.addCues(tx.ctx, parent, op)
		}
		if err != nil {
			return Ref{}, err
		}
	}
	tx.made++
	delete(tx.checkedName[dir.Ino], name)
	_, in, err := tx.step(dir, &metawire.Act{Create: op})
	return Ref{in, op.Ino}, err
}

// Remove removes a name: of an empty directory, or else of any other file. A directory that is in another
// partition than its name gives EXDEV.
func (tx *Tx) Remove(dir Ref, name string, directory bool) error {
	delete(tx.checkedName[dir.Ino], name)
	_, _, err := tx.step(dir, &metawire.Act{Remove: &metawire.Remove{Dir: dir.Ino, Name: name, Directory: directory}})
	return err
}

// Link gives a file another name, in its own partition.
func (tx *Tx) Link(file, dir Ref, name string) error {
	err := tx.together(file, dir)
	if err == nil {
		delete(tx.checkedName[dir.Ino], name)
		_, _, err = tx.step(dir, &metawire.Act{Link: &metawire.Link{Ino: file.Ino, Dir: dir.Ino, Name: name}})
	}
	return err
}

// SetAttr changes the attributes that are set in change, whose inode number it ignores.
func (tx *Tx) SetAttr(ref Ref, change metawire.SetAttr) error {
	change.Ino = ref.Ino
	delete(tx.checkedName, ref.Ino)
	outcome, _, err := tx.step(ref, &metawire.Act{SetAttr: &change})
	if err == nil && change.UID != nil && tx.caller.UID == 0 && namespace.ExtraOf(outcome.Subject).Boundary {
		// The global partition decides by its own copy of the owner who may remove the name.
		_, err = tx.stepIn(Root.Partition, &metawire.Act{SetStubOwner: &metawire.SetStubOwner{Ino: ref.Ino, UID: *change.UID}})
	}
	return err
}

// SetXattr sets or removes an extended attribute. It ignores the inode number in change.
func (tx *Tx) SetXattr(ref Ref, change metawire.SetXattr) error {
	if len(change.GetValue()) > namespace.MaxXattrValue {
		return syscall.E2BIG
	}
	change.Ino = ref.Ino
	_, _, err := tx.step(ref, &metawire.Act{SetXattr: &change})
	return err
}
