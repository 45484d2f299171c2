package fuseclient

import (
	"errors"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"

	"globalfs/metareplica/namespace"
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
