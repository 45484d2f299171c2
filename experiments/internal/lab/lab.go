// Package lab holds what all experiments of one run share: the settings, the binary, scratch space
// and the progress display. It knows no experiment.
package lab

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"globalfs/experiments/internal/process"
	"globalfs/experiments/internal/report"
)

const buildLimit = 10 * time.Minute

// Lab is one run. Its Scratch is a directory of its own, and its Binary is set.
type Lab struct {
	Settings
	start   time.Time
	current string
}

// Open makes the directories, and builds the binary unless one is given.
func Open(ctx context.Context, settings Settings) (l *Lab, err error) {
	l = &Lab{Settings: settings, start: time.Now(), current: "setup"}
	if err := os.MkdirAll(l.Out, 0o755); err != nil {
		return nil, err
	}
	if l.Scratch, err = os.MkdirTemp(l.Scratch, "globalfs-experiments-"); err != nil {
		return nil, err
	}
	if l.Binary == "" {
		l.Progress("building globalfs")
		l.Binary = filepath.Join(l.Scratch, "globalfs")
		ctx, cancel := context.WithTimeout(ctx, buildLimit)
		defer cancel()
		if _, err := process.Run(ctx, "go", "build", "-buildvcs=false", "-o", l.Binary, "globalfs/cmd/globalfs"); err != nil {
			return nil, errors.Join(fmt.Errorf("%w; run this in the repository, or give --binary", err), l.Close())
		}
	}
	return l, nil
}

// Close removes the scratch space.
func (l *Lab) Close() error { return RemoveDir(l.Scratch) }

// Begin names the experiment that progress lines belong to.
func (l *Lab) Begin(name string) { l.current = name }

// Progress prints a line with the time since the run began.
func (l *Lab) Progress(format string, args ...any) {
	seconds := int(time.Since(l.start).Seconds())
	fmt.Fprintf(os.Stderr, "%2d:%02d  %s: %s\n", seconds/60, seconds%60, l.current, fmt.Sprintf(format, args...))
}

// Conditions describes the machine and the settings.
func (l *Lab) Conditions() report.Conditions {
	var system unix.Utsname
	_ = unix.Uname(&system) // fails only for a bad pointer
	release, _, _ := strings.Cut(unix.ByteSliceToString(system.Release[:]), "-")
	return report.Conditions{
		Cores: runtime.NumCPU(), Kernel: unix.ByteSliceToString(system.Sysname[:]) + " " + release,
		Go: runtime.Version(), Date: time.Now().Format(time.DateOnly), Quick: l.Quick,
	}
}

// Pause waits, unless ctx ends.
func Pause(ctx context.Context, length time.Duration) error {
	select {
	case <-time.After(length):
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// Await repeats a check until it passes, for two minutes at most.
func Await(ctx context.Context, check func() error) error {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Minute)
	defer cancel()
	for {
		err := check()
		if err == nil || Pause(ctx, 100*time.Millisecond) != nil {
			return err
		}
	}
}
