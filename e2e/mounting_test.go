package e2e

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"globalfs/internal/admin/quickbench"
	"globalfs/internal/testing/testcluster"
)

// inOwnMounts runs a script with $0 as a scratch directory, in a mount namespace of its own.
func inOwnMounts(t *testing.T, script string, args ...string) string {
	t.Helper()
	dir := testcluster.TempDir(t)
	// The namespace starts with the other tests' mounts, and must not keep them alive. Any of them may just be going.
	const start = `detach() { umount --all --lazy --types fuse.globalfs,fuseblk.globalfs 2>/dev/null || true; }; detach; trap detach EXIT; cd "$0"; `
	result := testcluster.RunCommand(t, exec.Command("unshare", append([]string{"--mount", "bash", "-euo", "pipefail", "-c", start + script, dir}, args...)...))
	if result.Code != 0 {
		t.Fatalf("the script failed: %+v", result)
	}
	testcluster.Eventually(t, func() error {
		if left := testcluster.ProcessesUsing(dir); len(left) > 0 {
			return fmt.Errorf("still running: %v", left)
		}
		return nil
	})
	return result.Stdout
}

func TestMountsFromFstab(t *testing.T) {
	t.Parallel()
	s := newSite(t, "", "west-a")
	output := inOwnMounts(t, `
		mkdir sbin whole 'part of it'; ln -s "$1" sbin/mount.globalfs; mount --bind sbin /sbin
		common=region=west,log-file=$PWD/log
		mount -t globalfs -o "$common,consistency=causal" "$2" whole
		mkdir -p whole/a/b; echo hello > whole/a/b/file; sync whole/a/b/file
		echo "$2 $PWD/part\\040of\\040it globalfs $common,subdir=/a/b,ro,nosuid,_netdev,x-systemd.automount 0 0" > fstab
		mount --fstab fstab --all; mount --fstab fstab --all
		cat 'part of it/file'
		touch 'part of it/new' 2>&1 | grep -o 'Read-only' || true
		findmnt -no VFS-OPTIONS 'part of it'
		mount -t globalfs -o "$common,subdir=/absent" "$2" sbin 2>&1 | grep -o 'no such file' || true
		mount -t globalfs -o "$common,colour=red" "$2" sbin 2>&1 | grep -o 'unknown flag: --colour' || true
		umount 'part of it'; "$1" umount whole`, testcluster.Binary(t), s.file)
	if want := "hello\nRead-only\nro,nosuid,relatime\nno such file\nunknown flag: --colour\n"; output != want {
		t.Errorf("it printed %q, want %q", output, want)
	}
}

func TestAnOrdinaryUserMounts(t *testing.T) {
	t.Parallel()
	s := newSite(t, "", "west-a")
	root, _ := s.mount("west")
	must(t, os.Chmod(root, 0o777))
	// The user gets what a client's host has, and a device of the usual mode.
	inOwnMounts(t, `
		mount -t tmpfs none "$PWD"; cd "$PWD"; mknod -m 666 fuse c 10 229; mount --bind fuse /dev/fuse
		mkdir -p home/credentials home/mnt; cp "$2" home/cluster.yaml; cp "$(dirname "$2")/credentials/client.pem" home/credentials
		chown -R 65534:65534 home
		setpriv --reuid 65534 --regid 65534 --clear-groups env HOME="$PWD/home" XDG_CACHE_HOME= bash -euc '
			"$0" mount --background --config ~/cluster.yaml --region west ~/mnt
			echo mine > ~/mnt/file
			[ "$(findmnt -no FS-OPTIONS ~/mnt | cut -d, -f2)" = user_id=65534 ]
			[[ $("$0" info ~/mnt/file) = "partition  global"* && $("$0" stats ~/mnt) = *"commands committed"* ]]
			[[ $("$0" status --config ~/cluster.yaml) = *"With an admin"* ]]
			"$0" umount ~/mnt
			[ -z "$(findmnt ~/mnt)" ]' "$1"`, testcluster.Binary(t), s.file)
	must(t, holds(root+"/file", []byte("mine\n")))
	if info, err := os.Stat(root + "/file"); err != nil || info.Sys().(*syscall.Stat_t).Uid != 65534 {
		t.Errorf("the file is %v, %v", info, err)
	}
}

func TestASubdirectoryIsMountedAndDrained(t *testing.T) {
	t.Parallel()
	s := newSite(t, "", "west-a")
	root, _ := s.mount("west")
	must(t, os.MkdirAll(root+"/a/b", 0o755))
	testcluster.MustRun(t, "place", root+"/a", "west")
	part, readOnly := testcluster.TempDir(t), testcluster.TempDir(t)
	server := testcluster.StartServer(t, "mount", "--config", s.file, "--region", "west", "--subdir", "a", part)
	testcluster.StartServer(t, "mount", "--config", s.file, "--region", "west", "--read-only", readOnly)
	expectError(t, testcluster.Run(t, "place", readOnly+"/a", "global"), 1, "read-only", "use another")

	// The kernel knows the top by another number, under which its names and attributes must be taken back.
	for round, mode := range []os.FileMode{0o700, 0o751} {
		name := fmt.Sprint("/file", round)
		if _, err := os.Stat(part + name); !errors.Is(err, os.ErrNotExist) {
			t.Fatalf("before it is made, it gives %v", err)
		}
		must(t, errors.Join(os.WriteFile(root+"/a"+name, []byte(name), 0o644), os.Chmod(root+"/a", mode)))
		must(t, holds(part+name, []byte(name)))
		if info, err := os.Stat(part); err != nil || info.Mode().Perm() != mode {
			t.Errorf("the top is %v, %v; want the mode %v", info, err, mode)
		}
		testcluster.MustRun(t, "place", root+"/a", "global")
	}

	open, err := os.Create(part + "/b/unsynced")
	must(t, err)
	_, err = open.Write(content("unsynced", manyBlocks))
	must(t, err)
	expectError(t, testcluster.Run(t, "umount", part), 1, "busy", "--force")
	must(t, open.Close())
	testcluster.MustRun(t, "umount", part)
	server.Kill()
	must(t, holds(root+"/a/b/unsynced", content("unsynced", manyBlocks)))
	expectError(t, testcluster.Run(t, "umount", part), 1, "not mounted", "findmnt")
}

// scrape returns what a server answers at a path of the address that it has logged.
func scrape(t *testing.T, server *testcluster.Server, path string) (code int, body string) {
	t.Helper()
	address := regexp.MustCompile(`http://127\.0\.0\.1:\d+`).FindString(server.Log())
	reply, err := (&http.Client{Timeout: testcluster.Patience, Transport: &http.Transport{DisableKeepAlives: true}}).Get(address + path)
	must(t, err)
	defer reply.Body.Close()
	text, err := io.ReadAll(reply.Body)
	must(t, err)
	return reply.StatusCode, string(text)
}

func TestMetricsHealthAndBench(t *testing.T) {
	t.Parallel()
	file, cluster := example(t, "one-region")
	names := cluster.NodeNames()
	node := testcluster.StartServer(t, "node", "--config", file, "--name", names[0], "--metrics", "0")
	if code, _ := scrape(t, node, "/healthz"); code != http.StatusServiceUnavailable {
		t.Errorf("alone, a node answers %d", code)
	}
	for _, name := range names[1:] {
		testcluster.StartServer(t, "node", "--config", file, "--name", name)
	}
	testcluster.AwaitHealthy(t, file)
	root := testcluster.TempDir(t)
	mount := testcluster.StartServer(t, "mount", "--config", file, "--region", west, "--metrics", ":0", root)

	var results []quickbench.Result
	must(t, json.Unmarshal([]byte(testcluster.MustRun(t, "bench", root, "--time", "20ms", "--json")), &results))
	if left, err := os.ReadDir(root); err != nil || len(left) > 0 || len(results) != 5 || results[4].Count == 0 {
		t.Errorf("bench gave %v and left %v, %v", results, left, err)
	}
	for server, want := range map[*testcluster.Server]string{
		node: `globalfs_ring_has_leader\{ring="global"\} 1\n(?s:.*)globalfs_store_blocks [1-9]`, mount: `globalfs_mount_commands_total [1-9]`,
	} {
		if _, body := scrape(t, server, "/metrics"); !regexp.MustCompile(want).MatchString(body) {
			t.Errorf("the metrics lack %s:\n%s", want, body)
		}
		if code, body := scrape(t, server, "/healthz"); code != http.StatusOK {
			t.Errorf("it answers %d: %s", code, body)
		}
	}
	lines := testcluster.Shell(t, "/", `"$1" stats --watch "$2" | head -2 || true`, testcluster.Binary(t), root)
	if fields := strings.Fields(lines); len(fields) < 16 || fields[0] != "SENT/s" {
		t.Errorf("stats --watch printed %q", lines)
	}
}
