package dev

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"globalfs/internal/base/pace"
	"globalfs/internal/dev/devdir"
)

const (
	stopTimeout   = time.Minute // a mount may have much to drain
	signalTimeout = 10 * time.Second
)

// process is a node or a mount, through all its deaths and restarts.
type process struct {
	name       string
	args       []string
	mountpoint string // empty for a node
	dir        devdir.Dir
	log        *slog.Logger

	turn    sync.Mutex            // held to replace the child; signals need no turn
	current atomic.Pointer[child] // nil before the first start
}

// restart stops the process cleanly if it runs, starts it, and waits until it serves.
func (p *process) restart(ctx context.Context) error {
	p.turn.Lock()
	if err := p.stop(ctx); err != nil {
		p.log.Warn("restarting after an unclean stop", "error", err)
	}
	c, err := p.spawn()
	if err == nil {
		p.current.Store(c)
	}
	p.turn.Unlock()
	if err != nil {
		return fmt.Errorf("cannot start %s: %w", p.name, err)
	}
	select {
	case <-c.ready:
		return nil
	case <-c.exited:
		return fmt.Errorf("%s did not start: %s", p.name, p.lastWords(c))
	case <-ctx.Done():
		return fmt.Errorf("%s runs but does not serve yet; see %s", p.name, p.dir.LogFile(p.name))
	}
}

// failure says why a process that was started is down, or returns nil if it runs.
func (p *process) failure() error {
	if c := p.current.Load(); !c.running() {
		return fmt.Errorf("%s stopped: %s", p.name, p.lastWords(c))
	}
	return nil
}

// stop ends the process, by force if it must, and takes away its mount.
func (p *process) stop(ctx context.Context) error {
	err := p.terminate(ctx)
	if p.mountpoint != "" {
		err = errors.Join(err, unmount(p.mountpoint))
	}
	return err
}

func (p *process) terminate(ctx context.Context) error {
	c := p.current.Load()
	if !c.running() {
		return nil
	}
	c.expected.Store(true)
	c.signal(syscall.SIGTERM)
	c.signal(syscall.SIGCONT)
	ctx, cancel := context.WithTimeout(ctx, stopTimeout)
	defer cancel()
	select {
	case <-c.exited:
	case <-ctx.Done():
		return errors.Join(fmt.Errorf("%s had not stopped and was killed; see %s", p.name, p.dir.LogFile(p.name)), p.kill())
	}
	// SIGTERM itself ends a process that has only just started.
	if c.err != nil && !c.diedOf(syscall.SIGTERM) {
		return fmt.Errorf("%s did not stop cleanly: %s", p.name, p.lastWords(c))
	}
	return nil
}

// kill leaves a mount in place and dead, as a crash would.
func (p *process) kill() error {
	c := p.current.Load()
	if !c.running() {
		return nil
	}
	c.expected.Store(true)
	c.signal(syscall.SIGKILL)
	select {
	case <-c.exited:
		return nil
	case <-time.After(signalTimeout):
		return fmt.Errorf("%s was killed but is stuck in the kernel; check the disk under %s", p.name, p.dir)
	}
}

func (p *process) pause(ctx context.Context) error {
	c, err := p.signalRunning(syscall.SIGSTOP)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, signalTimeout)
	defer cancel()
	for !c.frozen() {
		if !pace.Sleep(ctx, time.Millisecond) {
			return fmt.Errorf("%s was told to pause but is stuck in the kernel; check the disk under %s", p.name, p.dir)
		}
	}
	return nil
}

func (p *process) resume() error {
	_, err := p.signalRunning(syscall.SIGCONT)
	return err
}

func (p *process) signalRunning(signal syscall.Signal) (*child, error) {
	c := p.current.Load()
	if !c.running() {
		return nil, fmt.Errorf("%s is down; start it with \"globalfs fault restart %[1]s\"", p.name)
	}
	c.signal(signal)
	return c, nil
}
