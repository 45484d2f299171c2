package fusedev

import (
	"errors"
	"fmt"
	"time"

	"github.com/moby/sys/mountinfo"
	"golang.org/x/sys/unix"
)

// A dead mount fails a call at once, and one whose server is being killed a moment later.
const probeTimeout = time.Second

// ErrStillConnected means that a busy mount was detached, but this user could not end its connection.
// The server must exit without waiting for the connection to end.
var ErrStillConnected = errors.New("programs that still use it keep it connected")

// Unmount detaches a GlobalFS mount and ends its connection, so that its server's reads fail and it can exit.
// Programs that still use the mount get errors. If nothing is mounted there, it does nothing.
func Unmount(mountpoint string) error {
	_, mounted, err := lookUp(mountpoint)
	if err != nil || mounted == nil {
		return err
	}
	if !IsOurs(mounted.FSType) {
		return fmt.Errorf("cannot unmount %s: what is mounted there is %s, not GlobalFS; unmount that with umount", mountpoint, mounted.FSType)
	}
	return detach(mounted)
}

// Probe reports whether the server of a GlobalFS mount is still connected. It fails for any other path.
func Probe(mountpoint string) (alive bool, err error) {
	_, mounted, err := lookUp(mountpoint)
	if err != nil {
		return false, err
	}
	if mounted == nil || !IsOurs(mounted.FSType) {
		return false, fmt.Errorf("GlobalFS is not mounted on %q; \"findmnt -t %s,%s\" lists where it is", mountpoint, plainFSType, blockFSType)
	}
	return !isDead(mounted.Mountpoint), nil
}

// UnmountIdle unmounts, unless a program still uses the mount.
func UnmountIdle(mountpoint string) error {
	path, err := realPath(mountpoint)
	if err != nil {
		return err
	}
	if isRoot() {
		err = unix.Unmount(path, unix.UMOUNT_NOFOLLOW)
	} else {
		err = runHelper(nil, "-u", "--", path)
	}
	if err != nil {
		return fmt.Errorf("cannot unmount %q: %w; end the programs that \"fuser -m\" lists, or use --force", mountpoint, err)
	}
	return nil
}

// ClearStale removes a GlobalFS mount whose server is gone. It leaves any other mount alone,
// also one whose server is only slow or paused.
func ClearStale(mountpoint string) error {
	for {
		_, mounted, err := lookUp(mountpoint)
		if err != nil || mounted == nil || !IsOurs(mounted.FSType) || !isDead(mounted.Mountpoint) {
			return err
		}
		if err := detach(mounted); err != nil && !errors.Is(err, ErrStillConnected) {
			return err
		}
	}
}

// isDead has to ask the mount, as the kernel shows a connection's state nowhere else.
// If the server is silent, the probe is left behind until it answers or either process exits.
func isDead(path string) bool {
	answer := make(chan error, 1)
	go func() { answer <- unix.Statfs(path, new(unix.Statfs_t)) }()
	select {
	case err := <-answer:
		return errors.Is(err, unix.ENOTCONN) || errors.Is(err, unix.ECONNABORTED)
	case <-time.After(probeTimeout):
		return false
	}
}

func detach(m *mountinfo.Info) error {
	if !isRoot() {
		return detachAsUser(m)
	}
	// Forced even when not busy: a plain unmount can wait on the server, and leaves the connection
	// open while a bind mount or another mount namespace refers to it.
	err := unix.Unmount(m.Mountpoint, unix.MNT_FORCE|unix.MNT_DETACH|unix.UMOUNT_NOFOLLOW)
	if err != nil && isAttached(m) {
		return fmt.Errorf("cannot unmount %s: %w; try \"umount -l\" on it", m.Mountpoint, err)
	}
	return nil
}

func detachAsUser(m *mountinfo.Info) error {
	aborted := abort(m) == nil
	if !aborted && runHelper(nil, "-u", "--", m.Mountpoint) == nil {
		return nil
	}
	err := runHelper(nil, "-u", "-z", "--", m.Mountpoint)
	switch {
	case err != nil && isAttached(m):
		return fmt.Errorf("cannot unmount %s: %w; unmount it as the user who mounted it", m.Mountpoint, err)
	case err == nil && !aborted:
		return fmt.Errorf("%s is detached, but %w", m.Mountpoint, ErrStillConnected)
	}
	return nil
}

func abort(m *mountinfo.Info) error {
	control, err := openAbortFile(m)
	if err != nil {
		return err
	}
	_, err = control.WriteString("1")
	return errors.Join(err, control.Close())
}

// isAttached tells a failure to unmount from a race with someone else who did.
func isAttached(m *mountinfo.Info) bool {
	_, top, err := lookUp(m.Mountpoint)
	return err != nil || (top != nil && top.ID == m.ID)
}
