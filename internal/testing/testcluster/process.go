package testcluster

import (
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"runtime"
	"syscall"
	"time"
)

const killTimeout = 10 * time.Second

// process leads a process group of its own, and is told to stop if the test's process dies.
type process struct {
	command *exec.Cmd
	exited  chan struct{}
}

func launch(command *exec.Cmd) (*process, error) {
	if command.SysProcAttr == nil {
		command.SysProcAttr = &syscall.SysProcAttr{}
	}
	command.SysProcAttr.Setpgid, command.SysProcAttr.Pdeathsig = true, syscall.SIGTERM
	// The race detector would otherwise hold each exit for a second.
	command.Env = append(command.Environ(), "GORACE=atexit_sleep_ms=0 "+os.Getenv("GORACE"))
	command.WaitDelay = killTimeout
	p, started := &process{command: command, exited: make(chan struct{})}, make(chan error)
	go func() {
		defer close(p.exited)
		// The kernel sends Pdeathsig when the thread that forked ends, so that thread is held.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		err := command.Start()
		if started <- err; err == nil {
			_ = command.Wait() // the outcome is in ProcessState
		}
	}()
	return p, <-started
}

func (p *process) running() bool {
	select {
	case <-p.exited:
		return false
	default:
		return true
	}
}

func (p *process) awaitExit(limit time.Duration) bool {
	select {
	case <-p.exited:
		return true
	case <-time.After(limit):
		return false
	}
}

func (p *process) signal(signal syscall.Signal) { _ = p.command.Process.Signal(signal) }

func (p *process) signalGroup(signal syscall.Signal) {
	if p.running() {
		_ = syscall.Kill(-p.command.Process.Pid, signal)
	}
}

func (p *process) kill() {
	p.signalGroup(syscall.SIGKILL)
	p.awaitExit(killTimeout)
}

// server is a process that prints "ready", and whose output goes to a log.
type server struct {
	*process
	log string
}

var readyLine = regexp.MustCompile(`(?m)^ready`)

func launchServer(command *exec.Cmd, dir string) (*server, error) {
	log, err := os.CreateTemp(dir, command.Args[1]+"-*.log")
	if err != nil {
		return nil, err
	}
	defer log.Close()
	command.Stdout, command.Stderr = log, log
	p, err := launch(command)
	return &server{process: p, log: log.Name()}, err
}

func (s *server) awaitReady() error {
	return poll(func() error {
		running := s.running()
		if output, _ := os.ReadFile(s.log); readyLine.Match(output) {
			return nil
		}
		if !running {
			return hopeless{fmt.Errorf("%v ended before it was ready: %v", s.command.Args[1:], s.command.ProcessState)}
		}
		return fmt.Errorf("%v is not ready", s.command.Args[1:])
	})
}

// stop demands a clean exit of a server that runs.
func (s *server) stop(signal syscall.Signal) error {
	if !s.running() {
		return nil
	}
	s.signalGroup(signal)
	s.signal(syscall.SIGCONT)
	if !s.awaitExit(Patience) {
		s.kill()
		return fmt.Errorf("%v did not stop in %v", s.command.Args[1:], Patience)
	}
	if !s.command.ProcessState.Success() {
		return fmt.Errorf("%v stopped with %v:\n%s", s.command.Args[1:], s.command.ProcessState, tail(s.log))
	}
	return nil
}
