package dev

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"globalfs/fuseclient/fusedev"
	"globalfs/internal/base/dirlock"
	"globalfs/internal/base/pace"
	"globalfs/internal/base/smallfile"
	"globalfs/internal/dev/devdir"
)

// A killed process keeps its locks and ports for a moment, and for longer if it was in an fsync.
const (
	supervisorExitTime = 2 * time.Second
	nodeExitTime       = 10 * time.Second
)

// claimDir locks the directory, and learns its layout before it changes anything there.
func (c *Cluster) claimDir(ctx context.Context) error {
	unusable := func(err error) error {
		return fmt.Errorf("cannot use %s: %w; give a directory that you may write", c.options.Dir, err)
	}
	path, err := filepath.Abs(c.options.Dir)
	if err == nil {
		err = smallfile.MakeDir(path, 0o755)
	}
	if err != nil {
		return unusable(err)
	}
	c.Dir = devdir.Dir(path)
	lock, err := awaitLock(ctx, path, supervisorExitTime)
	if errors.Is(err, dirlock.ErrInUse) {
		return fmt.Errorf("%w by another \"globalfs dev\"; stop that one (its pid is in %s), or give another directory", err, c.Dir.PidFile(devdir.Supervisor))
	}
	if err != nil {
		return unusable(err)
	}
	c.onStop(func() { _ = lock.Close() })
	if c.Config, err = layoutOf(c.Dir, c.options); err != nil {
		return err
	}
	for _, name := range []string{"run", "log", "mnt", "cache"} {
		if err := os.MkdirAll(c.Dir.Join(name), 0o755); err != nil {
			return unusable(err)
		}
	}
	log, err := openLog(c.Dir.LogFile(devdir.Supervisor))
	if err != nil {
		return unusable(err)
	}
	c.onStop(func() { _ = log.Close() })
	c.fileLog = slog.NewTextHandler(log, nil)
	c.log = slog.New(slog.NewMultiHandler(c.fileLog, c.options.Console))
	return nil
}

func awaitLock(ctx context.Context, dir string, patience time.Duration) (io.Closer, error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for {
		lock, err := dirlock.Acquire(dir)
		if !errors.Is(err, dirlock.ErrInUse) || !pace.Sleep(ctx, pollInterval) {
			return lock, err
		}
	}
}

func (c *Cluster) clearEarlierRun(ctx context.Context) error {
	entries, err := os.ReadDir(c.Dir.Join("run"))
	if err != nil {
		return err
	}
	for _, entry := range entries {
		if name, ok := strings.CutSuffix(entry.Name(), ".pid"); ok {
			killLeftover(c.Dir.PidFile(name))
		}
	}
	own := c.Dir.PidFile(devdir.Supervisor)
	if err := writePid(own, os.Getpid()); err != nil {
		return err
	}
	c.onStop(func() { _ = os.Remove(own) })
	for _, region := range c.Config.Regions {
		mountpoint := c.Dir.Mountpoint(region.Name)
		if err := unmount(mountpoint); err != nil {
			return err
		}
		if err := os.MkdirAll(mountpoint, 0o755); err != nil {
			return fmt.Errorf("%w; move away what is there", err)
		}
	}
	for _, node := range c.Config.Nodes() {
		lock, err := awaitLock(ctx, node.Dir, nodeExitTime)
		if errors.Is(err, dirlock.ErrInUse) {
			return fmt.Errorf("%w by a node that dev did not start; stop that node first", err)
		}
		if err == nil {
			_ = lock.Close()
		}
	}
	return nil
}

func unmount(mountpoint string) error {
	if err := fusedev.Unmount(mountpoint); !errors.Is(err, fusedev.ErrStillConnected) {
		return err
	}
	return nil
}

// ownerMark is in the environment of each child, because pids are reused and a pid file proves nothing.
func ownerMark(pidFile string) string { return "GLOBALFS_DEV_PID_FILE=" + pidFile }

func killLeftover(pidFile string) {
	defer os.Remove(pidFile)
	text, _ := os.ReadFile(pidFile)
	pid, err := strconv.Atoi(string(bytes.TrimSpace(text)))
	if err != nil || pid <= 0 {
		return
	}
	// The handle is taken before the check, so the signal cannot reach a later holder of the pid.
	leftover, err := os.FindProcess(pid)
	if err != nil {
		return
	}
	defer func() { _ = leftover.Release() }()
	environment, _ := os.ReadFile(fmt.Sprintf("/proc/%d/environ", pid))
	if slices.Contains(strings.Split(string(environment), "\x00"), ownerMark(pidFile)) {
		_ = leftover.Kill()
	}
}

func writePid(path string, pid int) error {
	return os.WriteFile(path, fmt.Appendln(nil, pid), 0o644)
}

func openLog(path string) (*os.File, error) {
	return os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o644)
}
