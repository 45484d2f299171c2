package fusedev

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

const (
	helperName    = "fusermount3"
	helperTimeout = 10 * time.Second
)

func findHelper() (string, error) {
	path, err := exec.LookPath(helperName)
	if err != nil {
		return "", errors.New("cannot mount: " + helperName + " is not on the PATH, and a user other than root needs it; install the fuse3 package")
	}
	return path, nil
}

// runHelper gives the helper a socket, if there is one, on which to send back the connection.
func runHelper(socket *os.File, args ...string) error {
	path, err := findHelper()
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(context.Background(), helperTimeout)
	defer cancel()
	helper := exec.CommandContext(ctx, path, args...)
	helper.WaitDelay = time.Second
	if socket != nil {
		helper.ExtraFiles, helper.Env = []*os.File{socket}, append(os.Environ(), "_FUSE_COMMFD=3")
	}
	if output, err := helper.CombinedOutput(); err != nil {
		return fmt.Errorf("%s (%w)", strings.Join(strings.Fields(string(output)), " "), err)
	}
	return nil
}

var optionEscapes = strings.NewReplacer(`\`, `\\`, `,`, `\,`)

func mountWithHelper(path, source, options string) (int, error) {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return -1, fmt.Errorf("cannot mount on %s: %w", path, err)
	}
	defer func() { _ = unix.Close(pair[0]) }()
	theirs := os.NewFile(uintptr(pair[1]), helperName)
	defer theirs.Close()

	options += ",subtype=" + subtype + ",fsname=" + optionEscapes.Replace(source)
	if err := runHelper(theirs, "-o", options, "--", path); err != nil {
		return -1, fmt.Errorf("cannot mount on %s: %w; check that %s is set-user-ID root, or mount as root", path, err, helperName)
	}
	fd, err := receiveDescriptor(pair[0])
	if err != nil {
		_ = Unmount(path)
		return -1, fmt.Errorf("cannot mount on %s: %s sent no connection: %w; install the fuse3 package again", path, helperName, err)
	}
	return fd, nil
}

func receiveDescriptor(socket int) (int, error) {
	control := make([]byte, unix.CmsgSpace(4))
	_, size, _, _, err := unix.Recvmsg(socket, make([]byte, 1), control, unix.MSG_CMSG_CLOEXEC|unix.MSG_DONTWAIT)
	if err != nil {
		return -1, err
	}
	messages, err := unix.ParseSocketControlMessage(control[:size])
	if err != nil || len(messages) != 1 {
		return -1, unix.EBADMSG
	}
	fds, err := unix.ParseUnixRights(&messages[0])
	if err != nil || len(fds) != 1 {
		return -1, unix.EBADMSG
	}
	return fds[0], nil
}
