// Package process runs programs so that none outlives the run, and reads what they cost from /proc.
package process

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"time"
)

const (
	readyLimit = 5 * time.Minute // a peer may first install its packages
	stopLimit  = 30 * time.Second
	killLimit  = 5 * time.Second
)

// In a group of its own a child misses the terminal's Ctrl-C, so the order of stopping stays ours.
func ownGroup() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGTERM}
}

// Run returns a program's standard output, also if it fails. When ctx ends, it is killed with its children.
func Run(ctx context.Context, argv ...string) ([]byte, error) { return Feed(ctx, nil, argv...) }

// Feed is Run for a program that reads its standard input.
func Feed(ctx context.Context, input io.Reader, argv ...string) ([]byte, error) {
	var complaints bytes.Buffer
	command := exec.CommandContext(ctx, argv[0], argv[1:]...)
	command.Stdin, command.Stderr, command.SysProcAttr, command.WaitDelay = input, &complaints, ownGroup(), killLimit
	command.Cancel = func() error { return syscall.Kill(-command.Process.Pid, syscall.SIGKILL) }
	output, err := command.Output()
	if err != nil {
		err = fmt.Errorf("%s: %w: %s", filepath.Base(argv[0]), err, lastLines(complaints.Bytes()))
	}
	return output, err
}

// Server is a program that prints "ready" and runs until SIGTERM.
type Server struct {
	Log     string // the file with its output
	command *exec.Cmd
	exited  chan struct{}
}

// Start starts a server, which the caller must stop.
func Start(logFile string, argv ...string) (*Server, error) {
	log, err := os.Create(logFile)
	if err != nil {
		return nil, err
	}
	defer log.Close()
	s := &Server{Log: logFile, command: exec.Command(argv[0], argv[1:]...), exited: make(chan struct{})}
	s.command.Stdout, s.command.Stderr, s.command.SysProcAttr = log, log, ownGroup()
	if err := s.command.Start(); err != nil {
		return nil, err
	}
	go func() {
		defer close(s.exited)
		_ = s.command.Wait() // the outcome is in ProcessState
	}()
	return s, nil
}

// Pid returns the server's process id.
func (s *Server) Pid() int { return s.command.Process.Pid }

var readyLine = regexp.MustCompile(`(?m)^ready`)

// AwaitReady returns when the server serves.
func (s *Server) AwaitReady(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, readyLimit)
	defer cancel()
	for {
		if output, _ := os.ReadFile(s.Log); readyLine.Match(output) {
			return nil
		}
		if s.exitsWithin(20*time.Millisecond) || ctx.Err() != nil {
			return s.failure("did not become ready")
		}
	}
}

// Stop fails if the server had to be killed, or reports a failure.
func (s *Server) Stop() error {
	_ = s.command.Process.Signal(syscall.SIGTERM)
	if !s.exitsWithin(stopLimit) {
		_ = syscall.Kill(-s.Pid(), syscall.SIGKILL)
		s.exitsWithin(killLimit)
		return s.failure("did not stop and was killed")
	}
	// A shell script passes the signal on as its exit code.
	if code := s.command.ProcessState.ExitCode(); code != 0 && code != 128+int(syscall.SIGTERM) {
		return s.failure("ended with " + s.command.ProcessState.String())
	}
	return nil
}

func (s *Server) exitsWithin(limit time.Duration) bool {
	select {
	case <-s.exited:
		return true
	case <-time.After(limit):
		return false
	}
}

func (s *Server) failure(what string) error {
	output, _ := os.ReadFile(s.Log)
	return fmt.Errorf("%s %s: %s", strings.TrimSuffix(filepath.Base(s.Log), ".log"), what, lastLines(output))
}

func lastLines(output []byte) string {
	lines := strings.Split(strings.TrimSpace(string(output)), "\n")
	return strings.Join(lines[max(0, len(lines)-3):], " / ")
}
