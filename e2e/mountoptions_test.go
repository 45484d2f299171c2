package e2e

import (
	"os"
	"testing"

	"globalfs/internal/testing/testcluster"
)

// withHelper runs a script in which mount(8) finds the helper. $1 is the program and $2 the cluster file.
func withHelper(t *testing.T, s *site, script, want string) {
	t.Helper()
	const start = `
		mount -t tmpfs none "$PWD"; cd "$PWD"; mount -t tmpfs none /run; mkdir sbin mnt
		for type in globalfs fuse.globalfs fuseblk.globalfs; do ln -s "$1" sbin/mount.$type; done
		mount --bind sbin /sbin
		common=region=west,log-file=$PWD/log
		says() { local words=$1; shift; ! "$@" 2>said && grep -o -- "$words" said || { cat said >&2; false; }; }
		`
	if output := inOwnMounts(t, start+script, testcluster.Binary(t), s.file); output != want {
		t.Errorf("it printed\n%s\nwant\n%s", output, want)
	}
}

func TestTheOptionsOfEveryFileSystem(t *testing.T) {
	t.Parallel()
	withHelper(t, newSite(t, "", "west-a"), `
		mount -f -t globalfs -o "$common" "$2" mnt; mountpoint mnt || true
		says colour mount -f -t globalfs -o "$common,colour=red" "$2" mnt
		says '"region" not set' mount -f -t globalfs "$2" mnt
		says --consistency mount -s -t globalfs -o "$common,consistency=some" "$2" mnt

		mount -s -t globalfs -o "$common,colour=red,soft,subdir=/" "$2" mnt
		cp /bin/true mnt; ln -s true mnt/link; mnt/link; "$1" umount mnt
		for options in user users,exec allow_other,lazytime,noatime,nofail,X-note nosymfollow; do
			mount -t globalfs -o "$common,$options" "$2" mnt
			findmnt -no VFS-OPTIONS mnt
			mnt/link 2>/dev/null && echo runs || echo refused
			"$1" umount mnt
		done`,
		"mnt is not a mountpoint\ncolour\n\"region\" not set\n--consistency\n"+
			"rw,nosuid,nodev,noexec,relatime\nrefused\nrw,nosuid,nodev,relatime\nruns\nrw,relatime\nruns\nrw,relatime,nosymfollow\nrefused\n")
}

func TestARemountChangesTheLimits(t *testing.T) {
	t.Parallel()
	withHelper(t, newSite(t, "", "west-a"), `
		says 'not mounted' mount -t globalfs -o remount,ro "$2" mnt
		echo "$2 $PWD/mnt globalfs $common,ro,nodev 0 0" > fstab
		mount --fstab fstab mnt
		mount --fstab fstab -o remount,rw "$PWD/mnt" 2>&1 | grep -o 'as they were mounted: log-file'
		findmnt -no VFS-OPTIONS mnt
		mkdir mnt/dir; "$1" place mnt/dir west >/dev/null

		exec 3>mnt/file; head -c 100000 /dev/urandom >&3
		says busy mount -o remount,ro "$PWD/mnt"
		exec 3>&-
		mount -f -o remount,noexec "$PWD/mnt"
		mount -o remount,ro,nosuid "$PWD/mnt"
		findmnt -no VFS-OPTIONS mnt
		"$1" stats --json mnt | grep -o '"dirty_bytes": 0'
		says Read-only touch mnt/new
		says read-only "$1" place mnt/dir global
		says 'writes back' mount -o remount,sync "$PWD/mnt"
		says colour mount -o remount,colour "$PWD/mnt"
		"$1" umount mnt`,
		"not mounted\nas they were mounted: log-file\nrw,nodev,relatime\nbusy\nro,nosuid,nodev,relatime\n\"dirty_bytes\": 0\n"+
			"Read-only\nread-only\nwrites back\ncolour\n")
}

func TestASynchronousMountLosesNothingWhenItIsKilled(t *testing.T) {
	t.Parallel()
	s := newSite(t, "", "west-a")
	withHelper(t, s, `
		crash() { kill -KILL $(grep -lzxF -- "--log-file=$PWD/log" /proc/[0-9]*/cmdline 2>/dev/null | cut -d/ -f3); }
		again() {
			crash
			while stat -f mnt &>/dev/null; do sleep 0.1; done
			umount --lazy mnt
			mount -t globalfs -o "$common,$2" "$1" mnt
		}
		mount -t globalfs -o "$common,sync" "$2" mnt
		findmnt -no FS-OPTIONS mnt | grep -o '^rw,sync,dirsync'
		mkdir mnt/dir; exec 3>mnt/dir/direct 4<>mnt/dir/cached
		for i in 1 2 3; do printf $i >&3; printf $i >&4; done
		again "$2" dirsync 3>&- 4>&-
		exec 3>&- 4>&-
		cat mnt/dir/direct mnt/dir/cached; echo
		mkdir -p mnt/dir/a/b; mv mnt/dir/a/b mnt/dir/a/c
		again "$2" defaults
		ls mnt/dir/a
		"$1" umount mnt`,
		"rw,sync,dirsync\n123123\nc\n")
}

func TestAUserMountsWhatFstabAllows(t *testing.T) {
	t.Parallel()
	s := newSite(t, "", "west-a")
	root, _ := s.mount("west")
	must(t, os.Chmod(root, 0o777))
	withHelper(t, s, `
		mknod -m 666 fuse c 10 229; mount --bind fuse /dev/fuse
		mkdir -p etc home/credentials home/{own,shared}; cp "$2" home/cluster.yaml; cp "$(dirname "$2")/credentials/client.pem" home/credentials
		chown -R 65534:65534 home
		cp /etc/ld.so.cache etc
		echo "alice:x:65534:65534::$PWD/home:/bin/sh" > etc/passwd
		echo user_allow_other > etc/fuse.conf
		echo "$PWD/home/cluster.yaml $PWD/home/own globalfs region=west,noauto,user 0 0" > etc/fstab
		echo "$PWD/home/cluster.yaml $PWD/home/shared globalfs region=west,noauto,users,exec,allow_other,sync 0 0" >> etc/fstab
		mount --bind etc /etc
		alice() { setpriv --reuid 65534 --regid 65534 --clear-groups env -u XDG_CACHE_HOME "$@"; }

		alice mount "$PWD/home/own"; alice mount "$PWD/home/shared"
		findmnt -no VFS-OPTIONS home/own; findmnt -no VFS-OPTIONS home/shared
		alice sh -c 'echo mine > home/own/file'
		says 'Permission denied' cat home/own/file
		cat home/shared/file
		ls home/.cache/globalfs
		alice umount "$PWD/home/own"; alice umount "$PWD/home/shared"
		findmnt home/own || findmnt home/shared || echo unmounted`,
		"rw,nosuid,nodev,noexec,relatime\nrw,nosuid,nodev,relatime\nPermission denied\nmine\nmount.log\nunmounted\n")
}
