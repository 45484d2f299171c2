package testcluster

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"

	"globalfs/fuseclient/fusedev"
	"globalfs/internal/dev/devdir"
)

// instance is a dev cluster's directory and its current run. It may outlive a test, so it knows none.
type instance struct {
	home string // holds Dir, and the output of each run
	dir  devdir.Dir
	run  atomic.Pointer[server]
}

func newInstance() (*instance, error) {
	home, err := traversableDir(scratch)
	return &instance{home: home, dir: devdir.Dir(filepath.Join(home, "cluster"))}, err
}

func (i *instance) start(flags []string) error {
	binary, err := build()
	if err != nil {
		return err
	}
	run, err := launchServer(exec.Command(binary, append([]string{"dev", string(i.dir)}, flags...)...), i.home)
	if err != nil {
		return err
	}
	i.run.Store(run)
	return run.awaitReady()
}

func (i *instance) running() bool {
	run := i.run.Load()
	return run != nil && run.running()
}

// stop demands a clean exit that leaves no process and no mount.
func (i *instance) stop(signal syscall.Signal) error {
	if !i.running() {
		return nil
	}
	children := i.children()
	err := i.run.Load().stop(signal)
	for _, child := range children {
		if child.Signal(syscall.Signal(0)) == nil {
			err = errors.Join(err, fmt.Errorf("dev left the process %d", child.Pid))
		}
	}
	if mounts, _ := fusedev.MountsBelow(string(i.dir)); len(mounts) > 0 {
		err = errors.Join(err, fmt.Errorf("dev left the mounts %q", mounts))
	}
	return err
}

// children returns the processes that the pid files name, if dev is really their parent.
func (i *instance) children() []*os.Process {
	if !i.running() {
		return nil
	}
	parent := fmt.Sprintf("\nPPid:\t%d\n", i.run.Load().command.Process.Pid)
	var children []*os.Process
	for _, path := range filesIn(i.dir.Join("run"), ".pid") {
		pid, err := readPid(path)
		if err != nil {
			continue
		}
		child, err := os.FindProcess(pid)
		if status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid)); err == nil && strings.Contains(string(status), parent) {
			children = append(children, child)
		}
	}
	return children
}

func readPid(path string) (int, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return 0, err
	}
	return strconv.Atoi(strings.TrimSpace(string(text)))
}

// killAll freezes dev first, so that it tidies nothing up.
func (i *instance) killAll() {
	run, children := i.run.Load(), i.children()
	if run == nil {
		return
	}
	run.signal(syscall.SIGSTOP)
	for _, child := range children {
		_ = child.Kill()
	}
	run.kill()
}

// dumpAndKill ends a hung cluster, and leaves each process's goroutines in its log.
func (i *instance) dumpAndKill() {
	for _, child := range i.children() {
		_ = child.Signal(syscall.SIGQUIT)
		_ = child.Signal(syscall.SIGCONT)
	}
	if run := i.run.Load(); run != nil {
		run.awaitExit(dumpTime)
		run.signal(syscall.SIGQUIT)
		run.awaitExit(dumpTime)
		run.kill()
	}
}

func (i *instance) logs() []string {
	return append(filesIn(i.home, ".log"), filesIn(i.dir.Join("log"), ".log")...)
}

func filesIn(dir, suffix string) []string {
	var paths []string
	entries, _ := os.ReadDir(dir)
	for _, entry := range entries {
		if strings.HasSuffix(entry.Name(), suffix) {
			paths = append(paths, filepath.Join(dir, entry.Name()))
		}
	}
	return paths
}
