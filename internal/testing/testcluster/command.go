package testcluster

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"
)

// Patience bounds each single wait. It is long because a test must pass on a slow, busy machine.
const Patience = 90 * time.Second

// Result is what a command left when it exited.
type Result struct {
	Code           int
	Stdout, Stderr string
	Took           time.Duration
}

// Untimed returns the result without its time, to be compared with another.
func (r Result) Untimed() Result {
	r.Took = 0
	return r
}

// Run runs globalfs to its end, whatever its exit code.
func Run(t testing.TB, args ...string) Result {
	t.Helper()
	return RunCommand(t, exec.Command(Binary(t), args...))
}

// MustRun runs globalfs, which must succeed, and returns its output.
func MustRun(t testing.TB, args ...string) string {
	t.Helper()
	return Run(t, args...).output(t, args)
}

// Shell runs a bash script in dir, which must succeed, and returns its output. The arguments are $1 and on.
func Shell(t testing.TB, dir, script string, args ...string) string {
	t.Helper()
	// The shell changes directory itself: this process can do nothing while its fork waits for a hung mount.
	command := exec.Command("bash", append([]string{"-euo", "pipefail", "-c", `cd "$0"; ` + script, dir}, args...)...)
	return RunCommand(t, command).output(t, script)
}

func (r Result) output(t testing.TB, what any) string {
	t.Helper()
	if r.Code != 0 {
		t.Fatalf("%v: exit code %d\n%s%s", what, r.Code, r.Stdout, r.Stderr)
	}
	return r.Stdout
}

// RunCommand runs any command to its end, whatever its exit code.
func RunCommand(t testing.TB, command *exec.Cmd) Result {
	t.Helper()
	var stdout, stderr bytes.Buffer
	command.Stdout, command.Stderr = &stdout, &stderr
	start := time.Now()
	p, err := launch(command)
	must(t, err)
	if !p.awaitExit(Patience) {
		p.kill()
		t.Fatalf("%v did not end in %v", command.Args, Patience)
	}
	if err := findCrash(fmt.Sprint(command.Args), stderr.String()); err != nil {
		t.Error(err)
	}
	return Result{Code: command.ProcessState.ExitCode(), Stdout: stdout.String(), Stderr: stderr.String(), Took: time.Since(start)}
}

// Eventually repeats a check until it passes.
func Eventually(t testing.TB, check func() error) {
	t.Helper()
	must(t, poll(check))
}

func poll(check func() error) error {
	ctx, cancel := context.WithTimeout(context.Background(), Patience)
	defer cancel()
	for {
		err := check()
		if err == nil {
			return nil
		}
		if stop, ok := errors.AsType[hopeless](err); ok {
			return stop.error
		}
		select {
		case <-time.After(20 * time.Millisecond):
		case <-ctx.Done():
			return fmt.Errorf("still after %v: %w", Patience, err)
		}
	}
}

// hopeless ends a poll at once.
type hopeless struct{ error }

// ProcessesUsing returns, by pid, the command lines of the live processes that mention path.
func ProcessesUsing(path string) map[string]string {
	found := map[string]string{}
	entries, _ := os.ReadDir("/proc")
	for _, entry := range entries {
		line, _ := os.ReadFile("/proc/" + entry.Name() + "/cmdline")
		if bytes.Contains(line, []byte(path+"/")) || bytes.Contains(line, []byte(path+"\x00")) {
			found[entry.Name()] = strings.ReplaceAll(string(line), "\x00", " ")
		}
	}
	return found
}

// AsNobody makes a command run as a user other than root: nobody, if the test runs as root.
func AsNobody(command *exec.Cmd) *exec.Cmd {
	const nobody = 65534
	if os.Geteuid() == 0 {
		command.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
	}
	return command
}
