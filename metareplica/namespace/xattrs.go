package namespace

import (
	"slices"
	"strings"
	"syscall"

	"globalfs/internal/wire/metawire"
)

const capabilityXattr = "security.capability"

// CheckXattrName returns the error for a name that no extended attribute can have.
func CheckXattrName(name string) error {
	space, rest, _ := strings.Cut(name, ".")
	switch {
	case len(name) > MaxNameLength:
		return syscall.ERANGE
	case space != "user" && space != "trusted" && space != "security":
		return syscall.ENOTSUP
	case rest == "" || strings.ContainsRune(rest, 0):
		return syscall.EINVAL
	}
	return nil
}

// Xattr returns the value of an extended attribute.
func Xattr(inode *Inode, name string) (string, bool) {
	xattrs := ExtraOf(inode).Xattrs
	if i, found := findXattr(xattrs, name); found {
		return xattrs[i].Value, true
	}
	return "", false
}

// XattrNames returns the names of the extended attributes that the caller may know of.
func XattrNames(caller *Caller, inode *Inode) []string {
	var names []string
	for _, xattr := range ExtraOf(inode).Xattrs {
		if isRoot(caller) || !strings.HasPrefix(xattr.Name, "trusted.") {
			names = append(names, xattr.Name)
		}
	}
	return names
}

func findXattr(xattrs []*metawire.Xattr, name string) (int, bool) {
	return slices.BinarySearchFunc(xattrs, name, func(x *metawire.Xattr, name string) int { return strings.Compare(x.Name, name) })
}

func (x *execution) setXattr(op *metawire.SetXattr) error {
	inode, err := x.operand(op.Ino)
	if err != nil {
		return err
	}
	if err := x.checkXattrWrite(inode, op); err != nil {
		return err
	}
	xattrs := slices.Clone(ExtraOf(inode).Xattrs)
	i, found := findXattr(xattrs, op.Name)
	switch {
	case found && op.MustBeNew:
		return syscall.EEXIST
	case !found && (op.MustExist || op.Value == nil):
		return syscall.ENODATA
	case found:
		xattrs = slices.Delete(xattrs, i, i+1)
	}
	if op.Value != nil {
		xattrs = slices.Insert(xattrs, i, &metawire.Xattr{Name: op.Name, Value: *op.Value})
	}
	if !xattrsFit(xattrs) {
		return syscall.ENOSPC
	}
	editExtra(x.editSubject(inode), func(extra *metawire.Extra) { extra.Xattrs = xattrs })
	return nil
}

func (x *execution) checkXattrWrite(inode *Inode, op *metawire.SetXattr) error {
	switch err := CheckXattrName(op.Name); {
	case err != nil:
		return err
	case len(op.GetValue()) > MaxXattrValue:
		return syscall.E2BIG
	case op.Name == capabilityXattr && op.Value == nil && owns(x.caller, inode):
		return nil
	case op.Name == capabilityXattr && op.Value == nil:
		// Linux removes it in the name of whoever writes to the file.
		return CheckAccess(x.caller, inode, MayWrite)
	case !strings.HasPrefix(op.Name, "user."):
		if !isRoot(x.caller) {
			return syscall.EPERM
		}
		return nil
	case !IsRegular(inode) && !IsDir(inode), IsDir(inode) && inode.Mode&syscall.S_ISVTX != 0 && !owns(x.caller, inode):
		return syscall.EPERM
	}
	return CheckAccess(x.caller, inode, MayWrite)
}

func xattrsFit(xattrs []*metawire.Xattr) bool {
	var names, values int
	for _, xattr := range xattrs {
		names += len(xattr.Name) + 1
		values += len(xattr.Value)
	}
	return names <= MaxXattrNames && names+values <= MaxXattrBytes
}

// dropCapabilities takes a program's file capabilities, as any change of its bytes or owner must.
func dropCapabilities(inode *Inode) {
	if i, found := findXattr(ExtraOf(inode).Xattrs, capabilityXattr); found {
		editExtra(inode, func(extra *metawire.Extra) { extra.Xattrs = slices.Delete(slices.Clone(extra.Xattrs), i, i+1) })
	}
}
