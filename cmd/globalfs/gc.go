package main

import (
	"fmt"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"globalfs/internal/admin/maintenance"
	"globalfs/internal/admin/progress"
)

func gcCommand() *cobra.Command {
	var file string
	command := &cobra.Command{
		Use:   "gc --config FILE",
		Short: "Free the space of deleted data now",
		Long: `Frees the blocks of all that was deleted or overwritten before it was called, and returns when
the space is free. Files that are still open keep theirs. The cluster also does this by itself,
more slowly. It needs an admin's credentials.`,
		Example: "  globalfs gc --config cluster.yaml",
		Args:    arguments(),
		RunE: run(func(command *cobra.Command, _ []string) error {
			cluster, err := maintenance.Open(command.Context(), file)
			if err != nil {
				return err
			}
			defer cluster.Close()
			cluster.Meter = progress.New(command.ErrOrStderr())
			err = cluster.Collect(command.Context(), func(f maintenance.Freed) {
				fmt.Fprintf(command.OutOrStdout(), "partition %s in %s: freed %s in %d copies of blocks\n", f.Partition, f.Region, humanize.IBytes(f.Bytes), f.Blocks)
			})
			if err != nil {
				return fmt.Errorf("not everything was collected: %w; see \"globalfs status\", and run this again", err)
			}
			return nil
		}),
	}
	configFlag(command, &file)
	return command
}
