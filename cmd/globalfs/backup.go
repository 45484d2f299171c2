package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"

	"globalfs/internal/admin/backup"
	"globalfs/internal/admin/maintenance"
	"globalfs/internal/admin/progress"
)

// standardStream is the name of a backup that is standard input or output.
const standardStream = "-"

func backupCommand() *cobra.Command {
	var file string
	var overwrite bool
	var options backup.SaveOptions
	command := &cobra.Command{
		Use:   "backup --config FILE [--partition NAME] BACKUP",
		Short: "Copy everything, or one partition, as it is at one moment",
		Long: `Writes a consistent copy to the file BACKUP, or to standard output if that is -, while the
cluster runs. It has all that was fsynced before the command began. It needs an admin's
credentials. A backup is neither encrypted nor compressed.`,
		Example: `  globalfs backup --config cluster.yaml monday.backup
  globalfs backup --config cluster.yaml --partition us-west - | zstd > us-west.backup.zst`,
		Args: arguments("BACKUP"),
		RunE: run(func(command *cobra.Command, args []string) error {
			cluster, err := maintenance.Open(command.Context(), file)
			if err != nil {
				return err
			}
			defer cluster.Close()
			ctx, meter := interruptible(command), progress.New(command.ErrOrStderr())
			options.Progress = showTotals(meter, "backed up")
			var totals backup.Totals
			save := func(out io.Writer) (err error) {
				totals, err = backup.Save(ctx, cluster, out, options)
				return err
			}
			if args[0] == standardStream {
				err = writeStandardOutput(save)
			} else {
				err = backup.WriteFile(args[0], overwrite, save)
			}
			if meter.Clear(); err != nil {
				return fmt.Errorf("no backup was made: %w", orInterrupted(ctx, err))
			}
			fmt.Fprintln(command.ErrOrStderr(), "backed up", totalsText(totals))
			return nil
		}),
	}
	configFlag(command, &file)
	nearRegionFlag(command, &options.Region)
	command.Flags().StringVar(&options.Partition, "partition", "", "back up only this `NAME`: a region, or global (default all)")
	command.Flags().BoolVar(&overwrite, "overwrite", false, "replace BACKUP if it exists, once the new one is whole")
	return command
}

func nearRegionFlag(command *cobra.Command, target *string) {
	command.Flags().StringVar(target, "region", "", "the `REGION` in which this command runs (default the first)")
	completeFlag(command, "region", regionNames)
}

func writeStandardOutput(write func(io.Writer) error) error {
	if _, err := unix.IoctlGetWinsize(int(os.Stdout.Fd()), unix.TIOCGWINSZ); err == nil {
		return errors.New("standard output is a terminal; redirect it, or name a file")
	}
	if err := write(os.Stdout); err != nil {
		return err
	}
	if info, err := os.Stdout.Stat(); err != nil || !info.Mode().IsRegular() {
		return err
	}
	return os.Stdout.Sync()
}

// interruptible returns a context that a signal ends. A second one ends the process, which a pipe may have stuck.
func interruptible(command *cobra.Command) context.Context {
	stop, hurry := stopSignals(command.Context())
	context.AfterFunc(hurry, func() { os.Exit(exitFailure) })
	return stop
}

func orInterrupted(ctx context.Context, err error) error {
	if ctx.Err() != nil {
		return errors.New("it was interrupted; run it again")
	}
	return err
}

// totalsText is formatted only when it is shown.
type totalsText backup.Totals

func (t totalsText) String() string {
	return fmt.Sprintf("%d names and %s in %d blocks", t.Names, humanize.IBytes(uint64(t.Bytes)), t.Blocks)
}

func showTotals(meter *progress.Meter, verb string) func(backup.Totals) {
	return func(totals backup.Totals) { meter.Show("%s %s so far", verb, totalsText(totals)) }
}
