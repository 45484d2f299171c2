package e2e

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/moby/sys/mountinfo"
	"golang.org/x/sys/unix"

	"globalfs/fuseclient/control"
	"globalfs/fuseclient/fusedev"
	"globalfs/internal/dev/devdir"
	"globalfs/internal/testing/testcluster"
)

func syncfs(t *testing.T, path string) error {
	dir, err := os.Open(path)
	must(t, err)
	defer dir.Close()
	return unix.Syncfs(int(dir.Fd()))
}

// getsSyncfs is false before Linux 6.18, and without loop devices.
func getsSyncfs(t *testing.T, mountpoint string) bool {
	mounts, err := mountinfo.GetMounts(mountinfo.SingleEntryFilter(mountpoint))
	must(t, err)
	return mounts[0].FSType == "fuseblk.globalfs"
}

func TestWhatWasSyncedOutlivesItsMount(t *testing.T) {
	t.Parallel()
	c := testcluster.Shared(t)
	for _, flags := range [][]string{nil, {"--no-syncfs"}} {
		dirs, mount := []string{c.NewDir(global), c.NewDir(west)}, c.Mount(west, append(flags, "--cache-dir", testcluster.TempDir(t))...)
		for _, dir := range dirs {
			must(t, os.WriteFile(filepath.Join(mount.Dir, dir, "mapped"), []byte("......"), 0o644))
			file, err := os.OpenFile(filepath.Join(mount.Dir, dir, "mapped"), os.O_RDWR, 0)
			must(t, err)
			view, err := unix.Mmap(int(file.Fd()), 0, 6, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
			must(t, err)
			t.Cleanup(func() { _, _ = unix.Munmap(view), file.Close() }) // the mount is dead by then
			copy(view, "stored")
			must(t, os.WriteFile(filepath.Join(mount.Dir, dir, "written"), content(dir, 5000), 0o644))
		}
		if getsSyncfs(t, mount.Dir) {
			must(t, syncfs(t, mount.Dir))
		} else {
			testcluster.MustRun(t, "sync", filepath.Join(mount.Dir, dirs[0], "written"))
		}
		mount.Kill()
		must(t, fusedev.Unmount(mount.Dir))
		for _, dir := range dirs {
			must(t, holds(c.Path(west, dir, "written"), content(dir, 5000)))
			must(t, holds(c.Path(west, dir, "mapped"), []byte("stored")))
		}
	}
}

func TestSyncFailsWhileAMountIsCutOff(t *testing.T) {
	t.Parallel()
	c := testcluster.Shared(t)
	dir := c.NewDir(global)
	file, err := os.Create(c.Path(europe, dir, "file"))
	must(t, err)
	defer file.Close()
	must(t, file.Truncate(6))
	view, err := unix.Mmap(int(file.Fd()), 0, 6, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	must(t, err)
	copy(view, "stored")
	c.Fault(devdir.Cut, europe)
	if getsSyncfs(t, c.Path(europe)) {
		err = unix.Syncfs(int(file.Fd()))
	} else {
		_, err = control.Drain(file.Name())
	}
	if err == nil {
		t.Error("the sync has succeeded")
	}
	c.Mend()
	must(t, unix.Munmap(view))
}

func TestAMountDirectlyBelowTheRootIsLikeAnyOther(t *testing.T) {
	t.Parallel()
	c := testcluster.Shared(t)
	output := inOwnMounts(t, `
		mkdir deep
		for at in "$PWD/deep" /mnt; do
			"$1" mount --background --log-file log --config "$2" --region us-west "$at"
			findmnt --noheadings --output FSTYPE --mountpoint "$at" | tail -1
			"$1" umount "$at"
		done`, testcluster.Binary(t), c.Dir.ClusterFile())
	if types := strings.Fields(output); len(types) != 2 || types[0] != types[1] {
		t.Errorf("the two mounts have the types %q", types)
	}
}
