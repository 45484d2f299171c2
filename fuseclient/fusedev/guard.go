package fusedev

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"runtime"
	"syscall"

	"github.com/moby/sys/mountinfo"
	"golang.org/x/sys/unix"
)

// The guard writes to the connection's abort file on SIGUSR1, and exits when its input ends.
const guardScript = `trap '' HUP INT TERM; trap 'echo 1; exit' USR1; echo >&2; read -r _`

// Guard ends a mount's connection if this process dies before it has called release.
//
// The kernel does that by itself once the device is closed. But a notice that waits for a lock can't be killed, and
// keeps the device open, while the lock's holder waits for a reply that will never come. Only another process can
// part the two. A shell does, as it needs next to no memory.
func Guard(mountpoint string) (release func(), err error) {
	started, released, ended := make(chan error), make(chan struct{}), make(chan struct{})
	go func() {
		defer close(ended)
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		stop, err := guardThread(mountpoint)
		if started <- err; err == nil {
			<-released
			stop()
		}
	}()
	if err := <-started; err != nil {
		return nil, fmt.Errorf("cannot guard the mount on %s: %w", mountpoint, err)
	}
	return func() { close(released); <-ended }, nil
}

// guardThread ends the connection when the calling thread ends.
func guardThread(mountpoint string) (stop func(), err error) {
	_, mounted, err := lookUp(mountpoint)
	if err != nil || mounted == nil {
		return nil, errors.Join(errors.New("it is not in the mount table"), err)
	}
	control, err := openAbortFile(mounted)
	if err != nil {
		return nil, err
	}
	defer control.Close()
	guard := exec.Command("/bin/sh", "-c", guardScript, "globalfs-guard")
	guard.Dir, guard.Stdout = "/", control
	guard.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGUSR1}
	input, errInput := guard.StdinPipe()
	ready, errReady := guard.StderrPipe()
	if err := errors.Join(errInput, errReady, guard.Start()); err != nil {
		return nil, err
	}
	stop = func() {
		_ = input.Close()
		_ = guard.Wait() // it has nothing to report
	}
	if _, err := io.ReadFull(ready, make([]byte, 1)); err != nil {
		stop()
		return nil, err
	}
	return stop, nil
}

// openAbortFile needs the FUSE control file system, in which a connection belongs to the user who mounted it.
// Where that is not mounted, as in most containers, root gets one that shows in no mount table.
func openAbortFile(m *mountinfo.Info) (*os.File, error) {
	name := fmt.Sprintf("%d/abort", m.Major<<20|m.Minor) // the kernel's own form of the device's number
	file, err := os.OpenFile("/sys/fs/fuse/connections/"+name, os.O_WRONLY, 0)
	if err == nil || !isRoot() {
		return file, err
	}
	root, err := mountNowhere("fusectl")
	if err != nil {
		return nil, err
	}
	defer unix.Close(root)
	fd, err := unix.Openat(root, name, unix.O_WRONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, os.NewSyscallError("open "+name, err)
	}
	return os.NewFile(uintptr(fd), name), nil
}
