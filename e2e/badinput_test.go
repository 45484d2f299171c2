package e2e

import (
	"bytes"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"globalfs/internal/admin/progress"
	"globalfs/internal/testing/testcluster"
)

// expectError wants one line on standard error that has the cause and, after it, the cure.
func expectError(t *testing.T, r testcluster.Result, code int, cause, cure string) {
	t.Helper()
	// A command that has taken long shows its progress before it fails.
	if before, message, found := strings.Cut(r.Stderr, "\nglobalfs: "); found && r.Took >= progress.LineInterval && !strings.HasPrefix(before, "globalfs: ") {
		r.Stderr = message
	}
	_, rest, named := strings.Cut(r.Stderr, cause)
	if r.Code != code || r.Stdout != "" || strings.Count(r.Stderr, "\n") != 1 || !named || !strings.Contains(rest, cure) {
		t.Errorf("got %+v; want code %d and one line with %q, then %q", r, code, cause, cure)
	}
}

func TestWrongCallsExitWithTwo(t *testing.T) {
	dir := filepath.Join(testcluster.TempDir(t), "never-made")
	for call, cause := range map[string]string{
		"":                            "missing a command",
		"monut":                       `perhaps meant as "mount"`,
		"completion nosuch":           `unknown command "nosuch"`,
		"status --\x1b[2J":            `--\x1b[2J`,
		"cert issue x --config F":     "at least one of the flags",
		"cert issue x --users 0":      "includes root",
		"dev":                         "missing DIR",
		"dev DIR extra":               `unexpected argument "extra"`,
		"dev DIR --regions 10":        "from 1 to 9",
		"dev DIR --nodes 0":           "from 1 to 9",
		"dev DIR --bandwidth 6MB":     "such as 6Mbit",
		"dev DIR --consistency vague": "causal",
		"dev DIR --storage tape":      "sync, async or memory",
		"dev DIR --colour":            "unknown flag",
		"fault explode x --dev DIR":   `unknown command "explode"`,
		"fault kill --dev DIR":        "missing NAME",
		"fault kill us-west-a":        `"dev" not set`,
		"node --config DIR":           `"name" not set`,
		"mount --memory-cache lots":   "such as 512MiB",
	} {
		args := strings.Fields(strings.ReplaceAll(call, "DIR", dir))
		expectError(t, testcluster.Run(t, args...), 2, cause, "--help")
	}
	if _, err := os.Stat(dir); err == nil {
		t.Error("a wrong call made its directory")
	}
}

func TestEveryCommandHasHelpWithAnExample(t *testing.T) {
	for _, command := range []string{
		"", "dev", "fault", "fault cut", "init", "node", "mount", "status", "place", "info", "stats", "cp", "concat",
		"backup", "bench", "fsck", "gc", "members", "members add", "members remove-region", "restore", "umount", "verify", "version",
	} {
		help := testcluster.MustRun(t, append(strings.Fields(command), "--help")...)
		if _, examples, _ := strings.Cut(help, "Examples:"); !strings.Contains(examples, "globalfs "+command) {
			t.Errorf("the help of %q has no example:\n%s", command, help)
		}
	}
}

func TestMistakesWithAClusterFile(t *testing.T) {
	file, cluster := example(t, "one-region")
	dir, first := filepath.Dir(file), cluster.Nodes()[0]
	node := []string{"node", "--config", file, "--name", first.Name}
	run := func(args ...string) testcluster.Result { return testcluster.Run(t, args...) }

	expectError(t, run("status", "--config", dir+"/absent.yaml"), 1, "no such file", "give the path")
	expectError(t, run("node", "--config", file, "--name", "mars-a"), 1, `no node "mars-a"`, "us-west-a")
	expectError(t, run("mount", "--config", file, "--region", "mars", dir), 1, `no region "mars"`, "us-west")
	expectError(t, run("mount", "--config", file, "--region", west, dir+"/absent"), 1, "no such file", "make an empty directory")
	expectError(t, run("fault", "cut", west, "--dev", dir), 1, "no dev cluster runs", "globalfs dev")

	squatter, err := net.Listen("tcp", first.Address)
	must(t, err)
	expectError(t, run(node...), 1, first.Address+" is in use", "another port")
	must(t, squatter.Close())

	running := testcluster.StartServer(t, node...)
	expectError(t, run(node...), 1, "in use by a running node", "stop that one")
	running.Stop()

	text, err := os.ReadFile(file)
	must(t, err)
	edit := func(from, to string) {
		must(t, os.WriteFile(file, bytes.Replace(text, []byte(from), []byte(to), 1), 0o644))
	}
	edit("datacenter: a", "datacenter: z")
	expectError(t, run(node...), 1, "another layout", "undo that change")
	edit("credentials/one-region", "elsewhere")
	expectError(t, run(node...), 1, "no credentials", "globalfs init")
	edit("copies:", "coppies:")
	for _, args := range [][]string{node, {"init", "--config", file}, {"status", "--config", file}, {"mount", "--config", file, "--region", west, dir}} {
		expectError(t, run(args...), 1, `my cluster.yaml:10: unknown key "coppies"`, "copies")
	}

	must(t, os.Rename(file, dir+"/cluster.yaml"))
	expectError(t, run("dev", dir), 1, "cluster.yaml:10: unknown key", "copies")
	must(t, os.WriteFile(dir+"/cluster.yaml", text, 0o644))
	expectError(t, run("dev", dir), 1, "not a dev cluster's file", "another directory")
	expectNothingLeft(t, dir)
}

func TestMistakesWithARunningDevCluster(t *testing.T) {
	c := testcluster.Shared(t)
	dir, pid := string(c.Dir), c.Pid(west+"-a")
	expectError(t, testcluster.Run(t, "dev", dir), 1, `in use by another "globalfs dev"`, "stop that one")
	expectError(t, testcluster.Run(t, "fault", "cut", "mars", "--dev", dir), 1, `no region "mars"`, europe)
	expectError(t, testcluster.Run(t, "fault", "kill", west, "--dev", dir), 1, `no process "us-west"`, "mount-us-west")
	if c.Pid(west+"-a") != pid || !c.Status().Serving() {
		t.Error("a refused call disturbed the cluster")
	}
}

func TestADevThatCannotStartLeavesNothing(t *testing.T) {
	dir := testcluster.TempDir(t)
	result := testcluster.Run(t, "dev", dir, "--regions", "1", "--mount-flag=--colour")
	expectError(t, result, 1, "mount-us-west did not start: unknown flag", "--help")
	expectNothingLeft(t, dir)
}

func TestAMachineThatCannotMount(t *testing.T) {
	file, _ := example(t, "one-region")
	dir, binary := filepath.Dir(file), testcluster.Binary(t)
	for _, args := range [][]string{{"dev", dir + "/dev"}, {"mount", "--config", file, "--region", west, dir}} {
		// In a mount namespace of the command's own, /dev is empty.
		unshare := []string{"--mount", "sh", "-c", `mount -t tmpfs none /dev && exec "$@"`, "sh", binary}
		if os.Geteuid() != 0 {
			unshare = append([]string{"--map-root-user"}, unshare...)
		}
		expectError(t, testcluster.RunCommand(t, exec.Command("unshare", append(unshare, args...)...)), 1, "/dev/fuse: no such file", "modprobe fuse")

		withoutHelper := testcluster.AsNobody(exec.Command(binary, args...))
		withoutHelper.Env = []string{"PATH=" + dir}
		expectError(t, testcluster.RunCommand(t, withoutHelper), 1, "fusermount3 is not on the PATH", "install the fuse3 package")
	}
	expectNothingLeft(t, dir)
}
