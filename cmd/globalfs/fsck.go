package main

import (
	"fmt"
	"strconv"

	"github.com/spf13/cobra"

	"globalfs/internal/admin/maintenance"
	"globalfs/internal/admin/progress"
)

func fsckCommand() *cobra.Command {
	var file string
	command := &cobra.Command{
		Use:   "fsck --config FILE",
		Short: "Check that every file's blocks are there and whole",
		Long: `Has the nodes read and verify every block that a file refers to, while the cluster runs. It
lists the files with a block that has no good copy, and then exits with 1. A damaged copy of a
block that has a good one is mended. It needs an admin's credentials.`,
		Example: "  globalfs fsck --config cluster.yaml",
		Args:    arguments(),
		RunE: run(func(command *cobra.Command, _ []string) error {
			cluster, err := maintenance.Open(command.Context(), file)
			if err != nil {
				return err
			}
			defer cluster.Close()
			cluster.Meter = progress.New(command.ErrOrStderr())
			out, files := command.OutOrStdout(), 0
			err = cluster.Check(command.Context(), func(f maintenance.Finding) {
				files++
				name := strconv.Quote(f.Path)
				if f.Path == "" {
					name = fmt.Sprintf("inode %d of partition %s, which has no name", f.Inode, f.Partition)
				}
				fmt.Fprintf(out, "%s: from byte %d on, %d extents are missing, %d damaged, and %d only on nodes that did not answer\n",
					name, f.Offset, f.Missing, f.Damaged, f.Unknown)
			}, func(c maintenance.Checked) {
				fmt.Fprintf(out, "partition %s: checked %d extents, of which %d are short of good copies\n", c.Partition, c.Extents, c.Weak)
			})
			switch {
			case err != nil:
				return fmt.Errorf("not everything was checked: %w; see \"globalfs status\", and run this again", err)
			case files > 0:
				return fmt.Errorf("%d files refer to blocks that have no good copy; start any node that is down, or else replace those files", files)
			}
			return nil
		}),
	}
	configFlag(command, &file)
	return command
}
