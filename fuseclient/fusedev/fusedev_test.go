package fusedev

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

// silentMount has a connection that nobody serves, like that of a paused server.
func silentMount(t *testing.T) (mountpoint string, connection *os.File) {
	t.Helper()
	mountpoint = filepath.Join(t.TempDir(), "a, b")
	if err := os.Mkdir(mountpoint, 0o755); err != nil {
		t.Fatal(err)
	}
	fd, err := Mount(mountpoint, Options{Source: "a,b", MaxRead: 1 << 17})
	if err != nil {
		t.Fatal(err)
	}
	return mountpoint, owned(t, mountpoint, fd)
}

func owned(t *testing.T, mountpoint string, fd int) *os.File {
	connection := os.NewFile(uintptr(fd), device)
	t.Cleanup(func() {
		_ = connection.Close()
		if err := Unmount(mountpoint); err != nil {
			t.Error(err)
		}
	})
	return connection
}

func expectMounts(t *testing.T, mountpoint string, want int) {
	t.Helper()
	if got, err := MountsBelow(filepath.Dir(mountpoint)); err != nil || len(got) != want {
		t.Fatalf("mounted: %q, %v; want %d", got, err, want)
	}
}

func TestOnlyADeadMountIsCleared(t *testing.T) {
	mountpoint, connection := silentMount(t)
	link := filepath.Join(t.TempDir(), "link")
	if err := os.Symlink(mountpoint, link); err != nil {
		t.Fatal(err)
	}
	if _, err := Mount(link, Options{}); err == nil || !strings.Contains(err.Error(), "already mounted") {
		t.Errorf("a second mount: %v", err)
	}
	expectMounts(t, mountpoint, 1)
	if err := errors.Join(connection.Close(), ClearStale(link)); err != nil {
		t.Fatal(err)
	}
	expectMounts(t, mountpoint, 0)
}

func TestUnmountEndsABusyConnection(t *testing.T) {
	mountpoint, connection := silentMount(t)
	user, err := unix.Open(mountpoint, unix.O_PATH|unix.O_CLOEXEC, 0)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = unix.Close(user) }()
	err = Unmount(mountpoint)
	expectMounts(t, mountpoint, 0)
	if !isRoot() && errors.Is(err, ErrStillConnected) {
		return
	}
	if _, readErr := connection.Read(make([]byte, 1<<20)); err != nil || !errors.Is(readErr, unix.ENODEV) {
		t.Errorf("Unmount: %v; the server's read: %v", err, readErr)
	}
}

func TestMountThroughTheHelper(t *testing.T) {
	mountpoint := t.TempDir()
	fd, err := mountWithHelper(mountpoint, "a,b", "default_permissions")
	if err != nil {
		t.Fatal(err)
	}
	owned(t, mountpoint, fd)
	if flags, _ := unix.FcntlInt(uintptr(fd), unix.F_GETFD, 0); flags&unix.FD_CLOEXEC == 0 {
		t.Error("the connection would be inherited")
	}
	_, mounted, err := lookUp(mountpoint)
	if err != nil || mounted.FSType != plainFSType || mounted.Source != "a,b" ||
		!slices.Contains(strings.Split(mounted.VFSOptions, ","), "default_permissions") {
		t.Fatalf("mounted %+v, %v", mounted, err)
	}
	if err := detachAsUser(mounted); err != nil {
		t.Error(err)
	}
	expectMounts(t, mountpoint, 0)
}

func TestMissingPiecesNameTheirCure(t *testing.T) {
	dir := t.TempDir()
	if err := os.WriteFile(dir+"/file", nil, 0o644); err != nil {
		t.Fatal(err)
	}
	for path, want := range map[string]string{"/file": "not a directory; make", "/no/such": "no such file or directory; make"} {
		if _, err := Mount(dir+path, Options{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	t.Setenv("PATH", dir)
	if _, err := findHelper(); err == nil || !strings.Contains(err.Error(), "install the fuse3 package") {
		t.Errorf("without the helper: %v", err)
	}
}
