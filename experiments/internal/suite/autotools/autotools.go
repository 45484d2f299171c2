// Package autotools unpacks, configures and builds a real source tarball on each file system.
package autotools

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"runtime"
	"time"

	"globalfs/experiments/internal/lab"
	"globalfs/experiments/internal/load"
	"globalfs/experiments/internal/process"
	"globalfs/experiments/internal/report"
	"globalfs/experiments/internal/systems"
	"globalfs/experiments/internal/tree"
)

type step struct {
	name        string
	argv, check []string // only argv is timed
}

// figures hold the seconds of each step in each round.
type figures map[systems.System]map[string][]float64

// Run is the experiment.
func Run(ctx context.Context, l *lab.Lab) (*report.Report, error) {
	tar := []string{"tar", "--file", l.Tarball, "--transform", "s,^[^/]*,.,S"} // --compare fails under --strip-components
	steps := []step{
		{"tar", append(tar, "--extract"), append(tar, "--compare")},
		{"configure", []string{"./configure"}, []string{"test", "-s", "Makefile"}},
		{"make", []string{"make", fmt.Sprint("-j", runtime.NumCPU())}, nil},
	}
	all := figures{}
	for _, system := range systems.Available(l) {
		all[system] = map[string][]float64{}
	}
	failures := systems.InTurn(ctx, l, func(ctx context.Context, system systems.System, dir string) error {
		for _, s := range steps {
			seconds, err := s.run(ctx, dir)
			if err != nil {
				return fmt.Errorf("%s: %w", s.name, err)
			}
			l.Progress("  %-9s %s s", s.name, report.Number(seconds))
			all[system][s.name] = append(all[system][s.name], seconds)
		}
		return nil
	})
	return all.page(l, steps), errors.Join(failures...)
}

func (s step) run(ctx context.Context, dir string) (seconds float64, err error) {
	// A child that entered a hung mount before its exec would hold up this process too, so env does that.
	// Some configure scripts refuse root without the variable.
	inDir := []string{"env", "--chdir", dir, "FORCE_UNSAFE_CONFIGURE=1"}
	start := time.Now()
	if _, err := process.Run(ctx, append(inDir, s.argv...)...); err != nil {
		return 0, err
	}
	if err := tree.Sync(dir); err != nil {
		return 0, err
	}
	seconds = time.Since(start).Seconds()
	if s.check != nil {
		_, err = process.Run(ctx, append(inDir, s.check...)...)
	}
	return seconds, err
}

func (f figures) page(l *lab.Lab, steps []step) *report.Report {
	table := report.NewTable("Seconds", "tar", "configure", "make", "Total")
	plot := report.Plot{Name: "seconds", Title: "Building " + filepath.Base(l.Tarball), Unit: "seconds"}
	for _, system := range systems.Available(l) {
		row, total := []any{system}, 0.0
		for _, s := range steps {
			seconds := load.Median(f[system][s.name])
			row, total = append(row, seconds), total+seconds
			plot.Add(string(system), s.name, seconds)
		}
		table.Row(append(row, total)...)
	}
	page := report.New("tar, configure and make", fmt.Sprintf("`%s` is unpacked, configured and built with `make -j%d` on a FUSE mount. "+
		"Each step must succeed, and ends with an fsync of the directory, which is counted. The unpacked tree is compared with the tarball. "+
		"%s Each figure is the median over the interleaved rounds, of which there were %d.",
		filepath.Base(l.Tarball), runtime.NumCPU(), systems.Method, l.Rounds), f)
	page.Table(table)
	page.Plot(plot)
	return page
}
