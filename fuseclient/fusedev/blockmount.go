package fusedev

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"

	"golang.org/x/sys/unix"
)

// Linux passes sync and syncfs on only to a FUSE mount that has a block device. So root's mount gets a loop
// device over a page of memory, which nothing reads or writes, and which goes when the mount does.

const (
	loopBytes = 4096
	// Another process may take the free loop device first.
	loopTries = 16
)

// passesSyncOn is true from Linux 6.18 on.
func passesSyncOn() bool {
	var name unix.Utsname
	var major, minor int
	if unix.Uname(&name) == nil {
		_, _ = fmt.Sscanf(unix.ByteSliceToString(name.Release[:]), "%d.%d", &major, &minor) // zeros mean no
	}
	return major > 6 || major == 6 && minor >= 18
}

func mountOnBlockDevice(source, path string, flags uintptr, options string) error {
	loop, err := attachLoop()
	if err != nil {
		return fmt.Errorf("no loop device: %w", err)
	}
	defer loop.Close()
	var stat unix.Stat_t
	if err := unix.Fstat(int(loop.Fd()), &stat); err != nil {
		return err
	}
	return withDeviceNamed(source, stat.Rdev, path, func(target string) error {
		return unix.Mount(source, target, blockFSType, flags, fmt.Sprintf("%s,blksize=%d", options, loopBytes))
	})
}

func attachLoop() (loop *os.File, err error) {
	memory, err := unix.MemfdCreate(subtype, unix.MFD_CLOEXEC)
	if err != nil {
		return nil, err
	}
	defer unix.Close(memory)
	control, err := os.OpenFile("/dev/loop-control", os.O_RDWR, 0)
	if err != nil {
		return nil, err
	}
	defer control.Close()
	if err := unix.Ftruncate(memory, loopBytes); err != nil {
		return nil, err
	}
	for range loopTries {
		var number int
		if number, err = unix.IoctlRetInt(int(control.Fd()), unix.LOOP_CTL_GET_FREE); err != nil {
			return nil, err
		}
		if loop, err = os.OpenFile(fmt.Sprint("/dev/loop", number), os.O_RDWR, 0); err != nil {
			continue
		}
		config := unix.LoopConfig{Fd: uint32(memory), Info: unix.LoopInfo64{Flags: unix.LO_FLAGS_AUTOCLEAR}}
		if err = unix.IoctlLoopConfigure(int(loop.Fd()), &config); err == nil {
			return loop, nil
		}
		_ = loop.Close()
	}
	return nil, err
}

// withDeviceNamed runs mount on a thread for which a name leads to a device: the mount table shows the name
// by which the device was found. Mount gets a path that leads to the mountpoint meanwhile.
func withDeviceNamed(name string, device uint64, mountpoint string, mount func(target string) error) error {
	done := make(chan error)
	go func() {
		runtime.LockOSThread()
		restored, err := inScratchRoot(name, device, mountpoint, mount)
		if restored {
			runtime.UnlockOSThread() // otherwise the thread ends with the goroutine
		}
		done <- err
	}()
	return <-done
}

func inScratchRoot(name string, device uint64, mountpoint string, mount func(target string) error) (restored bool, err error) {
	var root, work, parent int
	for fd, path := range map[*int]string{&root: "/", &work: ".", &parent: filepath.Dir(mountpoint)} {
		if *fd, err = unix.Open(path, unix.O_PATH|unix.O_CLOEXEC, 0); err != nil {
			return true, err
		}
		defer unix.Close(*fd)
	}
	scratch, err := mountNowhere("tmpfs")
	if err != nil {
		return true, err
	}
	defer unix.Close(scratch)
	if err := unix.Unshare(unix.CLONE_FS); err != nil {
		return true, err
	}
	defer func() { restored = enter(root, work) == nil }()

	if err := enter(scratch, scratch); err != nil {
		return false, err
	}
	if err := errors.Join(os.MkdirAll(filepath.Dir(name), 0o700), unix.Mknod(name, unix.S_IFBLK|0o600, int(device))); err != nil {
		return false, err
	}
	if filepath.IsAbs(name) {
		mountpoint, err = filepath.Base(mountpoint), enter(scratch, parent)
	} else {
		err = enter(root, scratch)
	}
	if err != nil {
		return false, err
	}
	return false, mount(mountpoint)
}

// enter sets the thread's root and its working directory.
func enter(root, work int) error {
	if err := unix.Fchdir(root); err != nil {
		return err
	}
	if err := unix.Chroot("."); err != nil {
		return err
	}
	return unix.Fchdir(work)
}

// mountNowhere returns the root of a new file system that shows in no mount table.
func mountNowhere(kind string) (int, error) {
	settings, err := unix.Fsopen(kind, unix.FSOPEN_CLOEXEC)
	if err != nil {
		return -1, os.NewSyscallError("fsopen "+kind, err)
	}
	defer unix.Close(settings)
	if err := unix.FsconfigCreate(settings); err != nil {
		return -1, os.NewSyscallError("fsconfig "+kind, err)
	}
	root, err := unix.Fsmount(settings, unix.FSMOUNT_CLOEXEC, 0)
	return root, os.NewSyscallError("fsmount "+kind, err)
}
