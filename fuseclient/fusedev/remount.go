package fusedev

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

// Remount replaces the limits of a GlobalFS mount. AllowOther and DirSync stay as they were mounted.
func Remount(mountpoint string, limits Limits) error {
	if _, err := Probe(mountpoint); err != nil {
		return err
	}
	path, mounted, err := lookUp(mountpoint)
	if err != nil || mounted == nil {
		return cmp.Or(err, fmt.Errorf("cannot remount %s, as it has just been unmounted", mountpoint))
	}
	flags, _ := limits.encode()
	switch {
	case flags&unix.MS_DIRSYNC != 0 && !hasOption(mounted.VFSOptions, "dirsync"):
		return fmt.Errorf("cannot remount %s with sync or dirsync, as its server writes back; unmount it, and mount it with that option", mountpoint)
	case limits.AllowOther && !hasOption(mounted.VFSOptions, "allow_other"):
		return fmt.Errorf("cannot remount %s with allow_other; unmount it, and mount it with that option", mountpoint)
	}
	if err := unix.Mount("", path, "", flags|unix.MS_REMOUNT, ""); err != nil {
		return fmt.Errorf("cannot remount %s: %w; run this as root, and for ro when no file is open for writing", mountpoint, err)
	}
	return nil
}

// IsReadOnly reports whether a mount is read-only now. If it is no longer in its place, it returns what it was.
func IsReadOnly(mountpoint string, was bool) bool {
	_, mounted, err := lookUp(mountpoint)
	if err != nil || mounted == nil {
		return was
	}
	return hasOption(mounted.Options, "ro") || hasOption(mounted.VFSOptions, "ro")
}

func hasOption(list, option string) bool { return slices.Contains(strings.Split(list, ","), option) }
