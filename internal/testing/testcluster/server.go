package testcluster

import (
	"errors"
	"os"
	"os/exec"
	"syscall"
	"testing"
	"time"
)

// Server is a globalfs server that a test started by itself. It is stopped when the test ends,
// and must then exit with 0.
type Server struct {
	t testing.TB
	*server
}

// StartServer starts a server command and waits for its "ready".
func StartServer(t testing.TB, args ...string) *Server {
	t.Helper()
	s := LaunchServer(t, args...)
	s.AwaitReady()
	return s
}

// LaunchServer starts a server command, and does not wait.
func LaunchServer(t testing.TB, args ...string) *Server {
	t.Helper()
	return LaunchProgram(t, Binary(t), args...)
}

// LaunchProgram is LaunchServer for another program, such as an earlier release.
func LaunchProgram(t testing.TB, program string, args ...string) *Server {
	t.Helper()
	return launchCommand(t, exec.Command(program, args...))
}

func launchCommand(t testing.TB, command *exec.Cmd) *Server {
	t.Helper()
	started, err := launchServer(command, TempDir(t))
	must(t, err)
	watchdog := watch(t, func() {
		started.signal(syscall.SIGQUIT)
		started.awaitExit(dumpTime)
		started.kill()
	})
	t.Cleanup(func() {
		watchdog.Stop()
		if err := errors.Join(started.stop(syscall.SIGTERM), findCrashes(started.log)); err != nil {
			t.Error(err)
		}
		printLogsIfFailed(t, started.log)
	})
	return &Server{t: t, server: started}
}

// AwaitReady waits for the server's "ready".
func (s *Server) AwaitReady() {
	s.t.Helper()
	must(s.t, s.awaitReady())
}

// Stop sends SIGTERM. The server must exit with 0.
func (s *Server) Stop() {
	s.t.Helper()
	must(s.t, s.stop(syscall.SIGTERM))
}

// Kill sends SIGKILL, and waits until the server is gone.
func (s *Server) Kill() { s.kill() }

// Signal sends any signal.
func (s *Server) Signal(signal syscall.Signal) { s.signal(signal) }

// Wait returns the exit code, once the server has exited.
func (s *Server) Wait() int {
	s.t.Helper()
	if !s.awaitExit(Patience) {
		s.t.Fatalf("%v did not exit in %v", s.command.Args[1:], Patience)
	}
	return s.command.ProcessState.ExitCode()
}

// Log returns all that the server has written.
func (s *Server) Log() string {
	output, _ := os.ReadFile(s.log)
	return string(output)
}

// TestTimeout is how long one test may use a server or a cluster.
var TestTimeout = 3 * time.Minute

// dumpTime is what a Go program gets to print its goroutines after SIGQUIT.
const dumpTime = 2 * time.Second

// watchdog ends the servers of a test that takes too long, which fails every call that waits for them.
type watchdog struct {
	timer *time.Timer
	done  chan struct{}
}

func watch(t testing.TB, bite func()) *watchdog {
	return watchFor(t, TestTimeout, "the test", bite)
}

func watchFor(t testing.TB, limit time.Duration, what string, bite func()) *watchdog {
	w := &watchdog{done: make(chan struct{})}
	w.timer = time.AfterFunc(limit, func() {
		defer close(w.done)
		t.Errorf("%s took over %v; its servers are ended, and their logs show their goroutines", what, limit)
		bite()
	})
	return w
}

// Stop returns when the watchdog can do nothing more.
func (w *watchdog) Stop() {
	if !w.timer.Stop() {
		<-w.done
	}
}
