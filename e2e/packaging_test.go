//go:build long

package e2e

import (
	"os/exec"
	"runtime"
	"testing"

	"globalfs/internal/testing/testcluster"
)

func TestThePackagesLeaveTheSystemsDirectoriesAlone(t *testing.T) {
	t.Parallel()
	dir := testcluster.TempDir(t)
	// A cold build may outlast the patience of testcluster.
	build := exec.Command("../packaging/build", dir, runtime.GOARCH)
	build.Env = append(build.Environ(), "VERSION=1")
	if output, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	// Any directory may be a link, as /usr/sbin is on Fedora and Arch.
	output := testcluster.Shell(t, dir, `
		mkdir -p usr/bin usr/elsewhere; ln -s bin usr/sbin; ln -s elsewhere usr/share; chmod 555 usr/bin
		touch usr/bin/init
		for round in install upgrade; do tar --extract --file globalfs_1_*.tar.gz --directory usr; done
		readlink usr/sbin usr/share; ls usr/sbin/init; stat -c %a usr/bin

		dpkg-deb --extract globalfs_1_*.deb deb
		for prefix in usr deb/usr; do
			for type in globalfs fuse.globalfs fuseblk.globalfs; do $prefix/sbin/mount.$type file dir -f -o region=west; done
			$prefix/lib/systemd/system-generators/globalfs-generator --help | grep -c "node's service"
			ls $prefix/lib/systemd/system | xargs
		done`)
	const installed = "1\nglobalfs-mount@.service globalfs-node@.service\n"
	if want := "bin\nelsewhere\nusr/sbin/init\n555\n" + installed + installed; output != want {
		t.Errorf("it printed %q, want %q", output, want)
	}
}
