// Package fusedev attaches FUSE connections to mountpoints and takes them off again. No call waits
// without a bound for a mount's server, whether it is dead, paused or busy. It does not speak the FUSE protocol.
package fusedev

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"golang.org/x/sys/unix"
)

const (
	device  = "/dev/fuse"
	subtype = "globalfs"
	// The types of a GlobalFS mount in the mount table.
	plainFSType = "fuse." + subtype
	blockFSType = "fuseblk." + subtype
)

// IsOurs reports whether a type in the mount table is GlobalFS.
func IsOurs(fsType string) bool { return fsType == plainFSType || fsType == blockFSType }

// Options describe a mount to the kernel.
type Options struct {
	Source  string // what mount(8) and df show
	MaxRead int    // the largest read request in bytes; 0 leaves it to the kernel
	Limits
	// WantSync asks for a mount that gets sync and syncfs, where this user and this kernel can have one.
	// Warn is told why that has failed.
	WantSync bool
	Warn     func(error)
}

// Limits are the options of mount(8) that the kernel applies to a mount.
type Limits struct {
	ReadOnly, NoSuid, NoDev, NoExec, NoSymfollow bool
	// Sync implies DirSync, which the kernel only shows: the server must see to it.
	Sync, DirSync bool
	AllowOther    bool // it always holds for root
}

// encode returns the limits for mount(2), and for the helper.
func (l Limits) encode() (flags uintptr, options string) {
	for _, limit := range []struct {
		set    bool
		flag   uintptr
		option string
	}{
		{l.ReadOnly, unix.MS_RDONLY, "ro"}, {l.NoSuid, unix.MS_NOSUID, "nosuid"}, {l.NoDev, unix.MS_NODEV, "nodev"}, {l.NoExec, unix.MS_NOEXEC, "noexec"},
		{l.NoSymfollow, unix.MS_NOSYMFOLLOW, "nosymfollow"}, {l.AllowOther, 0, "allow_other"},
		{l.Sync, unix.MS_SYNCHRONOUS, "sync"}, {l.Sync || l.DirSync, unix.MS_DIRSYNC, "dirsync"},
	} {
		if limit.set {
			flags, options = flags|limit.flag, options+","+limit.option
		}
	}
	return flags, options
}

// Mount returns a blocking, close-on-exec descriptor of the new connection, which the caller serves and
// closes. A dead GlobalFS mount at the same place is cleared first. The kernel checks file modes.
// Root's mount is open to all users, and honours set-user-ID bits and devices as a local disk does.
func Mount(mountpoint string, o Options) (fd int, err error) {
	if err := Check(); err != nil {
		return -1, err
	}
	path, err := vacate(mountpoint)
	if err != nil {
		return -1, err
	}
	source, options := cmp.Or(o.Source, subtype), "default_permissions"
	if o.MaxRead > 0 {
		options += fmt.Sprintf(",max_read=%d", o.MaxRead)
	}
	flags, limits := o.encode()
	if !isRoot() {
		return mountWithHelper(path, source, options+limits)
	}
	if fd, err = openDevice(); err != nil {
		return -1, err
	}
	options += fmt.Sprintf(",allow_other,fd=%d,rootmode=%o,user_id=0,group_id=%d", fd, unix.S_IFDIR, os.Getegid())
	if o.WantSync && passesSyncOn() {
		if err = mountOnBlockDevice(source, path, flags, options); err == nil {
			return fd, nil
		}
		o.Warn(err)
	}
	if err := unix.Mount(source, path, plainFSType, flags, options); err != nil {
		_ = unix.Close(fd)
		return -1, fmt.Errorf("cannot mount on %s: %w; root needs CAP_SYS_ADMIN to mount, which a container must be given", mountpoint, err)
	}
	return fd, nil
}

// Check reports what this machine or this user lacks to mount.
func Check() error {
	if !isRoot() {
		if _, err := findHelper(); err != nil {
			return err
		}
	}
	fd, err := openDevice()
	if err != nil {
		return err
	}
	return unix.Close(fd)
}

// CheckMountpoint reports what Mount would find wrong with the place. Like Mount, it clears a dead mount.
func CheckMountpoint(mountpoint string) error {
	_, err := vacate(mountpoint)
	return err
}

func isRoot() bool { return os.Geteuid() == 0 }

func openDevice() (int, error) {
	fd, err := unix.Open(device, unix.O_RDWR|unix.O_CLOEXEC, 0)
	switch {
	case err == nil:
		return fd, nil
	case errors.Is(err, fs.ErrPermission):
		return -1, fmt.Errorf("cannot open %s: %w; give it mode 0666, or start the container with --device %[1]s", device, err)
	default:
		return -1, fmt.Errorf("cannot open %s: %w; run \"modprobe fuse\", or start the container with --device %[1]s", device, err)
	}
}

// vacate returns the real path of a directory on which nothing is mounted.
func vacate(mountpoint string) (string, error) {
	if err := ClearStale(mountpoint); err != nil {
		return "", err
	}
	path, mounted, err := lookUp(mountpoint)
	if err != nil {
		return "", err
	}
	// An automounter's trigger is there to be mounted over.
	if mounted != nil && mounted.FSType != "autofs" {
		return "", fmt.Errorf("cannot mount on %s: %s is already mounted there; unmount it, or choose another directory", mountpoint, mounted.FSType)
	}
	var stat unix.Stat_t
	if err = unix.Stat(path, &stat); err == nil && stat.Mode&unix.S_IFMT != unix.S_IFDIR {
		err = unix.ENOTDIR
	}
	if err == nil && !isRoot() {
		err = unix.Access(path, unix.W_OK)
	}
	if err != nil {
		return "", fmt.Errorf("cannot mount on %s: %w; make an empty directory of your own to mount on", mountpoint, err)
	}
	return path, nil
}
