package e2e

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"globalfs/internal/testing/testcluster"
)

// Its argument is the program.
const everyKindOfFile = `
mkdir -p shared/deep/er spread us-west/d us-east/d many
"$1" place --children spread hash
for dir in shared spread us-west/d us-east/d; do (
	cd $dir
	echo "$dir" > plain && ln -s ../$'\xff' link && mkfifo fifo && mkdir sub && : > empty && echo odd > $'\xfe\n "'
	seq 1000 > twin
	echo a > sparse && echo b | dd of=sparse bs=1 seek=3000000 conv=notrunc status=none && truncate -s 5M sparse
	echo hard > sub/hard && ln sub/hard sub/harder
	if [ "$(id -u)" = 0 ]; then mknod device c 1 3; chown -h 1234:5678 plain link sub; fi
	chmod 6751 plain && chmod 2750 sub && touch -h -d '2001-02-03 04:05:06.789' plain link sub
) done
mkdir shared/deep/er/placed && echo far > shared/deep/er/placed/file && "$1" place shared/deep/er/placed us-east
mkdir homes && "$1" place --children homes us-west && echo boundary > homes/file && ln homes/file us-west/d/boundary
for i in $(seq 30); do echo $i > many/$i; done
echo root > at-root && ln at-root shared/linked
chmod 1775 .`

// describeTree returns, by path, all that a user can see of each file.
func describeTree(t *testing.T, root string) map[string]string {
	t.Helper()
	files, firstNames := map[string]string{}, map[uint64]string{}
	must(t, filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		var s unix.Stat_t
		if err = errors.Join(err, unix.Lstat(path, &s)); err != nil {
			return err
		}
		name := filepath.Clean("/" + strings.TrimPrefix(path, root))
		if firstNames[s.Ino] == "" {
			firstNames[s.Ino] = name
		}
		target, _ := os.Readlink(path)
		files[name] = fmt.Sprintf("%o %d:%d %d links, first %q; %d bytes, %d sectors; times %v; device %d, target %q",
			s.Mode, s.Uid, s.Gid, s.Nlink, firstNames[s.Ino], s.Size, s.Blocks, []unix.Timespec{s.Atim, s.Mtim, s.Ctim}, s.Rdev, target)
		if !entry.IsDir() && !entry.Type().IsRegular() {
			return nil
		}
		value := make([]byte, 64)
		if n, err := unix.Getxattr(path, "user.\xff", value); err == nil {
			files[name] += fmt.Sprintf("; attribute %q", value[:n])
		}
		if entry.IsDir() || entry.Name() == "plain" || entry.Name() == "file" {
			where := placementOf(t, path)
			files[name] += fmt.Sprintf("; in %s, children %s", where.Partition, where.Children)
		}
		if !entry.IsDir() {
			data, err := os.ReadFile(path)
			files[name] += fmt.Sprintf("; %x", sha256.Sum256(data))
			return err
		}
		return nil
	}))
	return files
}

func expectSameFiles(t *testing.T, got, want map[string]string) {
	t.Helper()
	all := maps.Clone(got)
	maps.Copy(all, want)
	for name := range all {
		if got[name] != want[name] {
			t.Errorf("%q is\n%s\nand should be\n%s", name, got[name], want[name])
		}
	}
}

func startSmall(t *testing.T, regions string) *testcluster.Cluster {
	return testcluster.Start(t, "--regions", regions, "--nodes", "1", "--wan=false")
}

func restoreFrom(t *testing.T, c *testcluster.Cluster, stream []byte, flags ...string) testcluster.Result {
	command := exec.Command(testcluster.Binary(t), append([]string{"restore", "--config", c.Dir.ClusterFile(), "-"}, flags...)...)
	command.Stdin = bytes.NewReader(stream)
	return testcluster.RunCommand(t, command)
}

func expectNames(t *testing.T, dir, want string) {
	t.Helper()
	if got := strings.Join(strings.Fields(testcluster.Shell(t, dir, "LC_ALL=C ls -A")), " "); got != want {
		t.Errorf("%s has %q, and should have %q", dir, got, want)
	}
}

func TestBackupKeepsAllThatUsersSee(t *testing.T) {
	t.Parallel()
	old, dir := startSmall(t, "2"), testcluster.TempDir(t)
	writeSynced(t, old.Path(west, "large"), content("large", manyBlocks))
	testcluster.Shell(t, old.Path(west), everyKindOfFile, testcluster.Binary(t))
	for _, name := range []string{".", "shared/plain", "us-east/d/sub"} {
		must(t, unix.Setxattr(old.Path(west, name), "user.\xff", []byte("\x00"+name), 0))
	}
	// Only these two share this, so a restore without the first needs a block that came with a dropped file.
	for _, region := range []string{west, east} {
		must(t, os.WriteFile(old.Path(west, region, "d", "regional"), content("regional", 1000), 0o644))
	}
	backUp := func(name string, flags ...string) string {
		file := filepath.Join(dir, name)
		testcluster.MustRun(t, append([]string{"backup", "--config", old.Dir.ClusterFile(), file}, flags...)...)
		return file
	}
	whole := backUp("whole")
	want := describeTree(t, old.Path(west))
	stream, err := os.ReadFile(whole)
	must(t, err)
	if info, _ := os.Stat(whole); info.Mode() != 0o600 || len(stream) > 2*manyBlocks || bytes.Count(stream, content("regional", 1000)) != 1 {
		t.Errorf("the backup has mode %v and %d bytes, so perhaps holes, or a shared block twice", info.Mode(), len(stream))
	}
	expectError(t, testcluster.Run(t, "backup", "--config", old.Dir.ClusterFile(), whole), 1, "exists", "--overwrite")
	expectError(t, testcluster.Run(t, "backup", "--config", old.Dir.ClusterFile(), "--partition", "mars", whole+"2"), 1, `no region "mars"`, west)
	if out := testcluster.MustRun(t, "verify", backUp("whole", "--overwrite")); !strings.Contains(out, fmt.Sprint(len(want), " names")) {
		t.Errorf("verify says %q of %d names", out, len(want))
	}
	parts := []string{backUp(global, "--partition", global), backUp(east, "--partition", east), backUp(west, "--partition", west)}
	expectNames(t, dir, "global us-east us-west whole")
	old.Stop(syscall.SIGTERM)

	t.Run("all at once", func(t *testing.T) {
		c := startSmall(t, "2")
		damaged := bytes.Clone(stream)
		damaged[len(damaged)-100] ^= 1
		expectError(t, restoreFrom(t, c, damaged), 1, "damaged", "byte")
		expectError(t, restoreFrom(t, c, stream[:len(stream)-1]), 1, "cut short", "byte")
		expectError(t, restoreFrom(t, c, []byte("something else")), 1, "not a GlobalFS backup", "")
		writeSynced(t, c.Path(west, east, "mine"), nil)
		expectError(t, restoreFrom(t, c, stream), 1, `"/us-east" is there already`, "move it away")
		expectNames(t, c.Path(west), "us-east us-west")
		must(t, os.Remove(c.Path(west, east, "mine")))

		killRestore(t, c, stream[:len(stream)-1])
		if r := restoreFrom(t, c, stream); r.Code != 0 {
			t.Fatalf("%+v", r)
		}
		c.KillAll()
		c.Restart("--wan=false")
		expectSameFiles(t, describeTree(t, c.Path(east)), want)
	})
	t.Run("one partition at a time", func(t *testing.T) {
		c := startSmall(t, "2")
		for _, part := range parts {
			testcluster.MustRun(t, "restore", "--config", c.Dir.ClusterFile(), part)
		}
		got := describeTree(t, c.Path(east))
		got["/"] = want["/"] // a region's restore changes its times
		expectSameFiles(t, got, want)
	})
	t.Run("other regions", func(t *testing.T) {
		c := startSmall(t, "1")
		expectError(t, restoreFrom(t, c, stream), 1, `region "us-east"`, "--map")
		expectError(t, restoreFrom(t, c, stream, "--map", "us-east=mars"), 1, `no region "mars"`, west)
		expectError(t, restoreFrom(t, c, stream, "--drop", "mars"), 1, `no region "mars"`, east)
		testcluster.MustRun(t, "restore", "--config", c.Dir.ClusterFile(), "--map", "us-east=global", parts[1])
		must(t, holds(c.Path(west, "shared/deep/er/placed/file"), []byte("far\n")))
		expectNames(t, c.Path(west, "shared"), "deep")
		if where := placementOf(t, c.Path(west, east, "d")); where.Partition != global {
			t.Errorf("a region that was made global is in %s", where.Partition)
		}
		testcluster.Shell(t, c.Path(west), "rm -r shared spread us-east")

		testcluster.MustRun(t, "restore", "--config", c.Dir.ClusterFile(), "--drop", west, "--map", "us-east=us-west", whole)
		expectNames(t, c.Path(west, west), "")
		expectNames(t, c.Path(west, "homes"), "")
		must(t, holds(c.Path(west, east, "d", "regional"), content("regional", 1000)))
		if mapped, homes := placementOf(t, c.Path(west, east)), placementOf(t, c.Path(west, "homes")); mapped.Partition != west || homes.Children != global {
			t.Errorf("the mapped region is in %s, and a dropped one's policy places in %s", mapped.Partition, homes.Children)
		}
	})
}

// killRestore gives a restore the start of a backup, and kills it once it has made something of that.
func killRestore(t *testing.T, c *testcluster.Cluster, start []byte) {
	command := exec.Command(testcluster.Binary(t), "restore", "--config", c.Dir.ClusterFile(), "-")
	input, err := command.StdinPipe()
	must(t, err)
	must(t, command.Start())
	defer func() { _, _ = command.Process.Kill(), command.Wait() }()
	_, err = input.Write(start)
	must(t, err)
	testcluster.Eventually(t, func() error {
		if staging, _ := filepath.Glob(c.Path(west, ".restore-*")); len(staging) == 0 {
			return errors.New("nothing is staged")
		}
		return nil
	})
}
