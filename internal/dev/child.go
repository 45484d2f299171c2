package dev

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
)

// child is one life of a process.
type child struct {
	command  *exec.Cmd
	ready    chan struct{} // closed when it says so
	exited   chan struct{}
	err      error       // how it exited; set before exited is closed
	expected atomic.Bool // it has been told to end
}

// spawn starts the process, which writes to its log and does not outlive this one.
func (p *process) spawn() (*child, error) {
	log, err := openLog(p.dir.LogFile(p.name))
	if err != nil {
		return nil, err
	}
	pidFile := p.dir.PidFile(p.name)
	c := &child{command: exec.Command(executable(), p.args...), ready: make(chan struct{}), exited: make(chan struct{})}
	c.command.Env = append(os.Environ(), ownerMark(pidFile))
	c.command.Stderr = log
	c.command.Stdout = io.MultiWriter(readyWatcher(sync.OnceFunc(func() { close(c.ready) })), log)
	// In a group of its own it misses the terminal's Ctrl-C, so the order of stopping stays ours.
	c.command.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}

	started := make(chan error)
	go func() {
		defer close(c.exited)
		defer log.Close()
		// The kernel sends Pdeathsig when the thread that forked ends, so that thread is held.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		if c.err = c.command.Start(); c.err != nil {
			started <- c.err
			return
		}
		pid := c.command.Process.Pid
		if err := writePid(pidFile, pid); err != nil {
			p.log.Warn("cannot write the pid file", "error", err)
		}
		p.log.Info("started", "pid", pid)
		started <- nil
		c.err = c.command.Wait()
		_ = os.Remove(pidFile)
		if isClosed(c.ready) && !c.expected.Load() {
			p.log.Warn("ended by itself, and stays down until \"globalfs fault restart\"", "how", c.command.ProcessState.String(), "log", log.Name())
		}
	}()
	if err := <-started; err != nil {
		return nil, err
	}
	return c, nil
}

// readyWatcher relies on a server writing its ready line in one piece, and nothing else to standard output.
type readyWatcher func()

func (ready readyWatcher) Write(p []byte) (int, error) {
	if bytes.HasPrefix(p, []byte("ready")) {
		ready()
	}
	return len(p), nil
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

func (c *child) running() bool { return c != nil && !isClosed(c.exited) }

func (c *child) signal(signal syscall.Signal) { _ = c.command.Process.Signal(signal) }

// diedOf reports whether a signal ended the child, which has exited.
func (c *child) diedOf(signal syscall.Signal) bool {
	exit, ok := errors.AsType[*exec.ExitError](c.err)
	return ok && exit.Sys().(syscall.WaitStatus).Signal() == signal
}

// frozen reports whether SIGSTOP has taken effect. A thread that waits in the kernel stops before it runs again,
// and one that sends a mount's notice may wait there until the mount resumes.
func (c *child) frozen() (stopped bool) {
	tasks := fmt.Sprintf("/proc/%d/task/", c.command.Process.Pid)
	threads, _ := os.ReadDir(tasks)
	for _, thread := range threads {
		stat, err := os.ReadFile(tasks + thread.Name() + "/stat")
		if bytes.Contains(stat, []byte(") T ")) {
			stopped = true
		} else if err == nil && !bytes.Contains(stat, []byte(") D ")) {
			return false
		}
	}
	return stopped || len(threads) == 0
}

// lastWords explains why a child has exited: by its own error line if it wrote one.
func (p *process) lastWords(c *child) string {
	const tailBytes = 4096
	path := p.dir.LogFile(p.name)
	var tail []byte
	if log, err := os.Open(path); err == nil {
		defer log.Close()
		_, _ = log.Seek(-tailBytes, io.SeekEnd) // a shorter log is read from its start
		tail, _ = io.ReadAll(log)
	}
	lines := strings.Split(strings.TrimSpace(string(tail)), "\n")
	if words, ok := strings.CutPrefix(lines[len(lines)-1], "globalfs: "); ok && c.command.ProcessState.Exited() {
		return words
	}
	return fmt.Sprintf("%v; see %s", c.command.ProcessState, path)
}
