package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"unicode/utf8"

	"golang.org/x/sys/unix"

	"globalfs/internal/admin/status"
	"globalfs/internal/testing/testcluster"
)

// hostile would forge a line, clear the screen, shift a column and turn the writing around.
const hostile = "x\nforged\x1b[2J\t\u009b\u202e\xff"

func expectInert(t *testing.T, what, text string) {
	t.Helper()
	if !utf8.ValidString(text) || strings.Contains(text, "\nforged") || strings.ContainsFunc(text, func(r rune) bool { return r != '\n' && !strconv.IsPrint(r) }) {
		t.Errorf("%s is not inert: %q", what, text)
	}
}

func statusOf(t *testing.T, file string) (report status.Report) {
	t.Helper()
	text := testcluster.MustRun(t, "status", "--json", "--config", file)
	expectInert(t, "status --json", text)
	must(t, json.Unmarshal([]byte(text), &report))
	return report
}

func TestStatusShowsWhoHoldsWhat(t *testing.T) {
	t.Parallel()
	s := newSite(t, "", "west-a")
	root := filepath.Join(testcluster.TempDir(t), hostile)
	must(t, os.Mkdir(root, 0o755))
	mount := testcluster.StartServer(t, "mount", "--config", s.file, "--region", "west", "--log-format", "json", "--log-level", "debug", "--pprof", "0", root)
	connectTo(t, s.file, "west")
	must(t, os.Mkdir(root+"/local", 0o755))
	testcluster.MustRun(t, "place", root+"/local", "west")
	locked, err := os.Create(root + "/local/" + hostile)
	must(t, err)
	defer locked.Close()
	must(t, unix.Flock(int(locked.Fd()), unix.LOCK_SH))
	for i := range int64(130) {
		must(t, unix.FcntlFlock(locked.Fd(), unix.F_SETLK, &unix.Flock_t{Type: unix.F_WRLCK, Start: 10 * i, Len: 5}))
	}
	must(t, locked.Sync())

	// An idle mount gives its delegations back, so each round makes a new one.
	var report status.Report
	var text string
	round := 0
	testcluster.Eventually(t, func() error {
		round++
		tree := fmt.Sprint("/tree", round, hostile)
		must(t, os.MkdirAll(root+tree+"/below", 0o755))
		writeSynced(t, root+tree+"/below/file", nil)
		text = testcluster.MustRun(t, "status", "--config", s.file)
		report = statusOf(t, s.file)
		if !slices.ContainsFunc(report.Delegations, func(d status.Delegation) bool { return d.Path == strconv.Quote(tree) && d.Inodes >= 3 }) {
			return fmt.Errorf("the delegations are %+v", report.Delegations)
		}
		return nil
	})

	host, _ := os.Hostname()
	i := slices.IndexFunc(report.Mounts, func(m status.Mount) bool { return m.Mountpoint == strconv.Quote(root) })
	if len(report.Mounts) != 2 || i < 0 || report.Mounts[1-i].Program != filepath.Base(os.Args[0]) || report.Mounts[1-i].Pid != os.Getpid() {
		t.Fatalf("the mounts are %+v", report.Mounts)
	}
	if m := report.Mounts[i]; m.Host != host || m.Region != "west" || m.Certificate == "" || m.Locks != 131 || len(report.Locks) != 100 {
		t.Errorf("the mount is %+v, with %d locks listed", m, len(report.Locks))
	}
	if l := report.Locks[2]; l.Mount != report.Mounts[i].ID || l.Path != strconv.Quote("/local/"+hostile) || l.Kind != "fcntl" || !l.Exclusive || l.Last != l.First+4 {
		t.Errorf("a lock is %+v", l)
	}
	expectInert(t, "status", text)
	for _, want := range []string{strconv.Quote("/local/" + hostile), "flock", "DELEGATED TO", "and 111 more locks"} {
		if !strings.Contains(text, want) {
			t.Errorf("status lacks %s:\n%s", want, text)
		}
	}

	plain := testcluster.TempDir(t)
	testcluster.Shell(t, plain, `mkdir credentials; cp "$1" cluster.yaml; cp "$2/credentials/client.pem" credentials`, s.file, s.dir)
	if report := statusOf(t, plain+"/cluster.yaml"); report.Mounts != nil || report.Locks != nil || len(report.Regions) != 1 {
		t.Errorf("a client is told %+v", report)
	}

	if code, body := scrape(t, mount, "/debug/pprof/goroutine?debug=1"); code != http.StatusOK || !strings.Contains(body, "fuseclient") {
		t.Errorf("pprof answers %d: %.200s", code, body)
	}
	expectInert(t, "the mount's log", mount.Log())
	for line := range strings.Lines(mount.Log()) {
		if !strings.HasPrefix(line, "ready") && json.Unmarshal([]byte(line), new(struct{ Time, Level, Msg string })) != nil {
			t.Errorf("the log has the line %q", line)
		}
	}
}

func TestNamesStayInert(t *testing.T) {
	t.Parallel()
	s := newSite(t, "", "west-a")
	root, mount := s.mount("west")
	dir, outside := root+"/"+hostile, testcluster.TempDir(t)+"/"+hostile
	must(t, os.Mkdir(dir, 0o755))
	writeSynced(t, dir+"/"+hostile, content("inert", 3000))
	run := func(code int, named bool, args ...string) {
		t.Helper()
		result := testcluster.Run(t, args...)
		output := result.Stdout + result.Stderr
		if expectInert(t, args[0], output); result.Code != code || named && !strings.Contains(output, `forged\x1b[2J`) {
			t.Errorf("%q gave %+v", args, result)
		}
	}
	run(0, false, "info", dir)
	run(1, true, "info", dir+"/absent")
	run(1, true, "place", dir, hostile)
	run(1, true, "stats", outside)
	run(1, true, "umount", dir)
	run(1, true, "status", "--config", outside)
	run(1, true, "backup", "--config", s.file, outside+"/absent/backup")
	run(0, false, "backup", "--config", s.file, outside)
	run(1, true, "backup", "--config", s.file, outside)
	run(0, false, "verify", outside)
	run(1, true, "restore", "--config", s.file, outside)

	s.nodes["west-a"].Stop()
	must(t, os.RemoveAll(s.data("west-a", "blocks")))
	s.start("west-a")
	s.awaitServing()
	run(1, true, "fsck", "--config", s.file)
	run(1, false, "backup", "--config", s.file, "--overwrite", outside)
	expectInert(t, "the logs", mount.Log()+s.nodes["west-a"].Log())

	// A host chooses its own name.
	script := `printf %s "$3" | tr '\n' '\r' > /proc/sys/kernel/hostname; mkdir mnt
		"$1" mount --background --log-file log --config "$2" --region west mnt; "$1" status --config "$2"; "$1" umount mnt`
	text := inOwnMounts(t, `unshare --uts bash -euc "$4" host "$1" "$2" "$3"`, testcluster.Binary(t), s.file, hostile, script)
	if expectInert(t, "status", text); !strings.Contains(text, `"x\rforged`) {
		t.Errorf("status lacks the host:\n%s", text)
	}
}

func (s *site) awaitServing() {
	testcluster.Eventually(s.t, func() error {
		if report := s.status(); !report.Serving() {
			return fmt.Errorf("the problems are %q", report.Problems)
		}
		return nil
	})
}

func TestTheShellCompletes(t *testing.T) {
	t.Parallel()
	const file = "../configs/three-regions.yaml"
	for call, want := range map[string]string{
		"sta": "status", "mount --config " + file + " --region ": "eu-west", "node --config " + file + " --name ": "us-east-b",
		"members remove --config " + file + " ": "us-west-c", "mount --consistency ": "causal", "node --log-format ": "json",
	} {
		if offered := testcluster.MustRun(t, append([]string{"__complete"}, strings.Split(call, " ")...)...); !slices.Contains(strings.Fields(offered), want) {
			t.Errorf("after %q, it offers %q", call, offered)
		}
	}
	if loaded := testcluster.RunCommand(t, exec.Command("bash", "-ec", `source <("$0" completion bash); complete -p globalfs`, testcluster.Binary(t))); loaded.Code != 0 {
		t.Errorf("bash does not take the script: %+v", loaded)
	}
}
