package namespace

import (
	"syscall"

	"globalfs/internal/wire/metawire"
	"globalfs/partition"
)

func (x *execution) setAttr(op *metawire.SetAttr) error {
	old, err := x.operand(op.Ino)
	if err != nil {
		return err
	}
	if err := x.checkSetAttr(op, old); err != nil {
		return err
	}
	inode := x.editSubject(old)
	if op.Size != nil {
		if err := x.truncate(inode, *op.Size); err != nil {
			return err
		}
	}
	if isChown(op) && !IsDir(inode) {
		inode.Mode &^= setIDBits(x.caller, inode)
		dropCapabilities(inode)
	}
	assign(&inode.UID, op.UID)
	assign(&inode.Gid, op.Gid)
	if op.Mode != nil {
		inode.Mode = Type(inode) | *op.Mode&permissionBits
		if !mayKeepSetgid(x.caller, inode.Gid) {
			inode.Mode &^= syscall.S_ISGID
		}
	}
	assign(&inode.Atime, op.Atime)
	assign(&inode.Mtime, op.Mtime)
	if op.AtimeNow {
		inode.Atime = x.now
	}
	if op.MtimeNow {
		inode.Mtime = x.now
	}
	return nil
}

func assign[T any](field, value *T) {
	if value != nil {
		*field = *value
	}
}

// isChown is also true of an operation that sets nothing. That is chown(-1, -1), or Linux taking a
// file's privileges before a write; both clear the set-id bits.
func isChown(op *metawire.SetAttr) bool {
	return op.UID != nil || op.Gid != nil || *op == metawire.SetAttr{Ino: op.Ino}
}

func (x *execution) checkSetAttr(op *metawire.SetAttr, inode *Inode) error {
	owner, root := owns(x.caller, inode), isRoot(x.caller)
	switch {
	case op.UID != nil && !root && (!owner || *op.UID != inode.UID),
		op.Gid != nil && !root && (!owner || *op.Gid != inode.Gid && !inGroup(x.caller, *op.Gid)),
		(op.Mode != nil || op.Atime != nil || op.Mtime != nil) && !owner:
		return syscall.EPERM
	case op.Size != nil:
		return checkDataWrite(x.caller, inode)
	case owner || hasOpened(x.caller, inode):
		return nil
	case op.AtimeNow || op.MtimeNow:
		return CheckAccess(x.caller, inode, MayWrite)
	case !IsDir(inode) && setIDBits(x.caller, inode) != 0 && CheckAccess(x.caller, inode, MayWrite) != nil:
		return syscall.EPERM
	}
	return nil
}

func (x *execution) setPolicy(op *metawire.SetPolicy) error {
	dir, err := x.operand(op.Dir)
	policy := decodePolicy(op.Policy)
	switch {
	case err != nil:
		return err
	case !IsDir(dir):
		return syscall.ENOTDIR
	case !owns(x.caller, dir):
		return syscall.EPERM
	case x.here != partition.Global || !policy.Valid(), CuesOf(dir).Group != 0 && policy.Rule != partition.InGlobal:
		return syscall.EINVAL
	}
	dir = x.editSubject(dir)
	dir.Grant = 0
	editExtra(dir, func(extra *metawire.Extra) {
		if extra.Policy = op.Policy; policy.Rule == partition.InGlobal {
			extra.Policy = nil
		}
	})
	return nil
}

func (x *execution) setStubOwner(op *metawire.SetStubOwner) error {
	stub, err := x.load(op.Ino)
	switch {
	case err != nil:
		return err
	case !isRoot(x.caller):
		return syscall.EPERM
	}
	if _, away := Away(stub); away {
		x.edit(stub).UID = op.UID
	}
	return nil
}
