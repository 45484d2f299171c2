// Experiments measures GlobalFS on this machine, and writes tables, raw figures and plots.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"globalfs/experiments/internal/lab"
	"globalfs/experiments/internal/suite/apps"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP)
	// A closed output must not end the run before it has cleaned up. A killed node's socket raises the same signal.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	exitCode := 2
	err := command(func() { exitCode = 1 }).ExecuteContext(ctx)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "experiments:", err)
		os.Exit(exitCode)
	}
}

// command calls accepted once it has found the call to be right.
func command(accepted func()) *cobra.Command {
	var settings lab.Settings
	var only []string
	command := &cobra.Command{
		Use:   "experiments [NAME...]",
		Short: "Measure GlobalFS",
		Long: "Runs the named experiments, or all, on dev clusters of its own. Each writes NAME.md, NAME.json and\n" +
			"plots to --out. A missed target shows in the tables; only a failure makes the exit code 1.\n\n" + describeCatalog(),
		Example: `  go run ./experiments --quick
  go run ./experiments --bench experiments/bench --tarball hello-2.10.tar.gz --out docs/results
  go run ./experiments operations --window 5s`,
		SilenceErrors: true,
		SilenceUsage:  true,
		RunE: func(command *cobra.Command, names []string) error {
			if settings.Quick && !command.Flags().Changed("window") {
				settings.Window = 200 * time.Millisecond
			}
			if settings.Quick && !command.Flags().Changed("faults") {
				settings.Faults = 6
			}
			if err := settings.Check(); err != nil {
				return err
			}
			chosen, err := choose(append(names, only...), settings, apps.Installed)
			if err != nil {
				return err
			}
			accepted()
			return runAll(command.Context(), chosen, settings)
		},
	}
	flags := command.Flags()
	flags.StringSliceVar(&only, "only", nil, "run these `NAMES`, as if given as arguments")
	flags.StringVar(&settings.Out, "out", "experiments/results", "write the results to this `DIR`")
	flags.StringVar(&settings.Scratch, "scratch", os.TempDir(), "keep the clusters below this `DIR`, on the disk to be measured")
	flags.StringVar(&settings.Bench, "bench", "", "compare with MooseFS and GlusterFS, which the programs in this `DIR` install and run: experiments/bench")
	flags.StringVar(&settings.Tarball, "tarball", "", "an autotools source tarball, the `FILE` to build")
	flags.StringSliceVar(&settings.Releases, "releases", nil, "uncompressed tars of two releases of one source tree: `OLD,NEW`")
	flags.StringVar(&settings.Binary, "binary", "", "measure this globalfs `FILE` rather than build one")
	flags.IntVar(&settings.Rounds, "rounds", 1, "compare file systems in `N` interleaved rounds, and take medians")
	flags.DurationVar(&settings.Window, "window", time.Second, "the length of one timed measurement; with --quick, 200ms")
	flags.IntVar(&settings.Faults, "faults", 200, "the campaign has `N` faults; with --quick, 6")
	flags.Uint64Var(&settings.Seed, "seed", 1, "the campaign's faults follow from this `NUMBER`")
	flags.BoolVar(&settings.Quick, "quick", false, "shrink every size, to see that all runs")
	return command
}

func runAll(ctx context.Context, chosen []experiment, settings lab.Settings) (err error) {
	l, err := lab.Open(ctx, settings)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, l.Close()) }()
	var failed []string
	for i, e := range chosen {
		l.Begin(fmt.Sprintf("%d/%d %s", i+1, len(chosen), e.name))
		err := runOne(ctx, l, e)
		if ctx.Err() != nil {
			return errors.New("interrupted; the experiments that had finished are in " + l.Out)
		}
		if err != nil {
			l.Progress("FAILED: %v", err)
			failed = append(failed, e.name)
		}
	}
	if len(failed) > 0 {
		return fmt.Errorf("%s failed; the causes are above", strings.Join(failed, ", "))
	}
	return nil
}

func runOne(ctx context.Context, l *lab.Lab, e experiment) error {
	start := time.Now()
	result, err := e.run(ctx, l)
	if result == nil || ctx.Err() != nil {
		return err
	}
	if err != nil {
		result.Text("**This run did not end cleanly**, so some figures may be missing.")
	}
	path, failure := result.Write(l.Out, e.name, l.Conditions())
	if failure == nil {
		l.Progress("wrote %s after %v", path, time.Since(start).Round(time.Second))
	}
	return errors.Join(err, failure)
}
