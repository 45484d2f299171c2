package main

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"globalfs/internal/admin/backup"
	"globalfs/internal/admin/maintenance"
	"globalfs/internal/admin/progress"
)

func restoreCommand() *cobra.Command {
	var file string
	options := backup.RestoreOptions{Map: map[string]string{}}
	command := &cobra.Command{
		Use:   "restore --config FILE [--map OLD=NEW]... [--drop OLD]... BACKUP",
		Short: "Put a backup into a new cluster",
		Long: `Restores the file BACKUP, or standard input if that is -, into a running cluster. Each region
goes to the one of its name, unless it is mapped or dropped. Nothing appears until all of the
backup has been read and checked, and nothing is replaced but empty directories. If it is
interrupted, run it again. It needs an admin's credentials.`,
		Example: `  globalfs restore --config new.yaml monday.backup
  globalfs restore --config new.yaml --map us-east=us-west --drop eu-west monday.backup`,
		Args: arguments("BACKUP"),
		RunE: run(func(command *cobra.Command, args []string) error {
			input, err := openBackup(args[0])
			if err != nil {
				return err
			}
			defer input.Close()
			cluster, err := maintenance.Open(command.Context(), file)
			if err != nil {
				return err
			}
			defer cluster.Close()
			ctx, meter := interruptible(command), progress.New(command.ErrOrStderr())
			options.Progress = showTotals(meter, "read")
			totals, err := backup.Restore(ctx, cluster, input, options)
			if meter.Clear(); err != nil {
				return fmt.Errorf("cannot restore %q: %w", args[0], orInterrupted(ctx, err))
			}
			fmt.Fprintln(command.OutOrStdout(), "restored a backup of", totalsText(totals))
			return nil
		}),
	}
	configFlag(command, &file)
	nearRegionFlag(command, &options.Region)
	once := func(region string) error {
		if _, mapped := options.Map[region]; mapped || slices.Contains(options.Drop, region) {
			return errors.New("map or drop each region once")
		}
		return nil
	}
	command.Flags().Func("map", "`OLD=NEW` puts the backup's region OLD in the partition NEW: a region, or global", func(text string) error {
		from, to, _ := strings.Cut(text, "=")
		if from == "" || to == "" {
			return errors.New("use OLD=NEW, such as us-east=us-west")
		}
		err := once(from)
		options.Map[from] = to
		return err
	})
	command.Flags().Func("drop", "leave out the backup's region `OLD`", func(region string) error {
		err := once(region)
		options.Drop = append(options.Drop, region)
		return err
	})
	return command
}

func openBackup(name string) (*os.File, error) {
	if name == standardStream {
		return os.Stdin, nil
	}
	return os.Open(name)
}
