package namespace

import (
	"errors"
	"syscall"

	"globalfs/internal/wire/metawire"
)

func (x *execution) rename(op *metawire.Rename) error {
	fromDir, source, err := x.lookup(op.FromDir, op.FromName)
	if err != nil {
		return err
	}
	toDir, target, err := x.lookup(op.ToDir, op.ToName)
	switch {
	case err != nil:
		return err
	case op.NoReplace && op.Exchange:
		return syscall.EINVAL
	case source == nil, target == nil && op.Exchange:
		return syscall.ENOENT
	case target != nil && op.NoReplace:
		return syscall.EEXIST
	case target != nil && target.Ino == source.Ino:
		return nil
	}
	if err := x.checkRelocate(source, fromDir, toDir); err != nil {
		return err
	}
	if err := x.checkTarget(op, source, target, fromDir, toDir); err != nil {
		return err
	}

	// All removals come first, so that no edit of an entry undoes another.
	err = x.removeEntry(fromDir, op.FromName, source)
	if target != nil {
		err = errors.Join(err, x.removeEntry(toDir, op.ToName, target))
		if op.Exchange {
			err = errors.Join(err, x.relocate(target, toDir, fromDir, op.FromName))
		} else {
			x.dropLink(target, toDir.Ino)
		}
	}
	return errors.Join(err, x.relocate(source, fromDir, toDir, op.ToName))
}

func (x *execution) checkTarget(op *metawire.Rename, source, target, fromDir, toDir *Inode) error {
	switch {
	case target == nil:
		return CheckAccess(x.caller, toDir, MayWrite|MaySearch)
	case op.Exchange:
		return x.checkRelocate(target, toDir, fromDir)
	}
	if err := checkReplace(x.caller, toDir, target, IsDir(source)); err != nil {
		return err
	}
	return x.checkEmpty(target)
}

// checkRelocate says whether an inode may leave one directory for another.
func (x *execution) checkRelocate(inode, fromDir, toDir *Inode) error {
	if err := checkUnlink(x.caller, fromDir, inode); err != nil {
		return err
	}
	if !IsDir(inode) || fromDir.Ino == toDir.Ino {
		return nil
	}
	if _, away := Away(inode); away {
		// No global directory is below it. Its mode is not known here, so only its owner may rewrite its "..".
		if !owns(x.caller, inode) {
			return syscall.EACCES
		}
		return nil
	}
	for above := toDir; above.Ino != fromDir.Ino && above.Ino != Root && !ExtraOf(above).Boundary; {
		if above.Ino == inode.Ino {
			return syscall.EINVAL
		}
		var err error
		if above, err = x.load(above.Parent); err != nil {
			return err
		}
	}
	return CheckAccess(x.caller, inode, MayWrite)
}

func (x *execution) relocate(inode, from, dir *Inode, name string) error {
	inode = x.editSubject(inode)
	moveName(inode, from.Ino, dir.Ino)
	if home, away := Away(inode); away {
		x.Halves = append(x.Halves, Half{Partition: home, Ino: inode.Ino, OldParent: from.Ino, NewParent: dir.Ino})
	}
	return x.addEntry(dir, name, inode)
}
