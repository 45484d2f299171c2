package fuseclient

import (
	"errors"
	"sync/atomic"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"

	"globalfs/internal/clientcore"
	"globalfs/internal/metareplica/namespace"
)

// Users known to rely on supplementary groups are remembered up to this number.
const maxGroupUsers = 4096

var rootCaller = &namespace.Caller{}

// callerOf leaves out the supplementary groups unless asked: FUSE does not send them, and reading
// them costs as much as the rest of a cached update.
func callerOf(h *fuse.InHeader, withGroups bool) *namespace.Caller {
	if h.Uid == 0 && h.Gid == 0 {
		return rootCaller
	}
	caller := &namespace.Caller{UID: int32(h.Uid), Gid: int32(h.Gid)}
	if withGroups && h.Uid != 0 {
		for _, gid := range statusOf(h.Pid).numbers("Groups", 10) {
			caller.Groups = append(caller.Groups, int32(gid))
		}
	}
	return caller
}

// as runs an update in the name of a request's sender. The kernel has checked the permissions, so a
// refusal most likely means that the groups were needed. With needsGroups they decide more than yes or no.
func (fs *fileSystem) as(h *fuse.InHeader, needsGroups bool, update func(*namespace.Caller) error) error {
	if h.Uid == 0 {
		return update(callerOf(h, false))
	}
	needsGroups = needsGroups || fs.groupUsers.Contains(h.Uid)
	err := update(callerOf(h, needsGroups))
	if !needsGroups && (errors.Is(err, syscall.EACCES) || errors.Is(err, syscall.EPERM)) {
		if err = update(callerOf(h, true)); err == nil {
			fs.groupUsers.Add(h.Uid, struct{}{})
		}
	}
	return err
}

// Linux sets this among the flags with which it opens a program to run it.
const openToExecute = 0x20

// checkSquashed checks an open by a user who counts as nobody, which the kernel does not know.
func (c *call) checkSquashed(h *fuse.InHeader, attr clientcore.Attr, flags uint32) error {
	if namespace.HasUser(c.fs.core.Users(), int32(h.Uid)) {
		return nil
	}
	wanted := namespace.AccessToOpen(int(flags))
	if flags&openToExecute != 0 {
		wanted = namespace.MaySearch
	}
	return namespace.CheckAccess(c.fs.core.Confine(callerOf(h, true)), attr.Inode, wanted)
}

// openFile is a descriptor, which its opener may have handed on to another user.
type openFile struct {
	*clientcore.File
	heir atomic.Pointer[namespace.Caller] // the latest other user to write through it
}

// writer returns the sender of a request that changes the file's bytes.
func (f *openFile) writer(h *fuse.InHeader) *namespace.Caller {
	if opener := f.Opener(); opener.UID == int32(h.Uid) {
		return opener
	}
	heir := f.heir.Load()
	if heir == nil || heir.UID != int32(h.Uid) {
		heir = withDescriptor(callerOf(h, true))
		f.heir.Store(heir)
	}
	return heir
}

// withDescriptor returns a caller who has the file open for writing, whatever its mode has become.
func withDescriptor(caller *namespace.Caller) *namespace.Caller {
	opened := *caller
	opened.Opened = true
	return &opened
}
