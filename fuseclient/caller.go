package fuseclient

import (
	"errors"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"

	"globalfs/internal/clientcore"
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
		for _, gid := range thread(h.Pid).status().numbers("Groups", 10) {
			caller.Groups = append(caller.Groups, int32(gid))
		}
	}
	return caller
}

// A need says what a sender's supplementary groups have to do with an update.
type need struct {
	// decides means that they decide more than yes or no.
	decides bool
	// proven means that the kernel would have sent another request for a sender outside the involved groups.
	proven bool
	// others returns the groups that are involved, besides that of the request's own inode.
	others func() []int32
}

// as runs an update in the name of a request's sender. The kernel has checked the permissions, so a
// refusal most likely means that the groups were needed.
func (c *call) as(h *fuse.InHeader, n need, update func(*namespace.Caller) error) error {
	if h.Uid == 0 {
		return update(callerOf(h, false))
	}
	if c.thread.isHidden() {
		return c.asHidden(callerOf(h, false), n, update)
	}
	withGroups := n.decides || c.fs.groupUsers.Contains(h.Uid)
	err := update(callerOf(h, withGroups))
	if !withGroups && isRefusal(err) {
		if err = update(callerOf(h, true)); err == nil {
			c.fs.groupUsers.Add(h.Uid, struct{}{})
		}
	}
	return err
}

// asHidden has no way to read the groups. What the kernel has let through shows that the sender has those that it needs.
func (c *call) asHidden(caller *namespace.Caller, n need, update func(*namespace.Caller) error) error {
	if !n.proven {
		if err := update(caller); !isRefusal(err) {
			return err
		}
	}
	member := *caller
	if member.Groups = c.groupOf(c.ref); n.others != nil {
		member.Groups = append(member.Groups, n.others()...)
	}
	return update(&member)
}

func isRefusal(err error) bool {
	return errors.Is(err, syscall.EACCES) || errors.Is(err, syscall.EPERM)
}

// groupOf returns none if the inode can't be read, and leaves the error to the update.
func (c *call) groupOf(ref clientcore.Ref) []int32 {
	attr, err := c.fs.core.GetAttr(c, ref)
	if err != nil {
		return nil
	}
	return []int32{attr.Gid}
}

func (c *call) groupAt(dir clientcore.Ref, name string) []int32 {
	_, attr, err := c.fs.core.Lookup(c, dir, name)
	if err != nil {
		return nil
	}
	return []int32{attr.Gid}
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

// writer returns the sender of a request that changes the file's bytes. The opener may have handed the descriptor on.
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
