package main

import (
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"globalfs/internal/admin/backup"
	"globalfs/internal/admin/progress"
	"globalfs/partition"
)

func verifyCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "verify BACKUP",
		Short: "Check a backup, without a cluster",
		Long: `Reads all of the file BACKUP, or of standard input if that is -, and checks every record and
every block. It says what the backup is of, or exits with 1.`,
		Example: "  globalfs verify monday.backup",
		Args:    arguments("BACKUP"),
		RunE: run(func(command *cobra.Command, args []string) error {
			input, err := openBackup(args[0])
			if err != nil {
				return err
			}
			defer input.Close()
			meter := progress.New(command.ErrOrStderr())
			header, totals, err := backup.Verify(input, showTotals(meter, "checked"))
			if meter.Clear(); err != nil {
				return fmt.Errorf("%q can't be restored: %w", args[0], err)
			}
			var partitions []string
			if partition.ID(header.GetOnly()) == partition.Global {
				partitions = append(partitions, partition.GlobalName)
			}
			for _, region := range header.Regions {
				if header.Only == nil || *header.Only == region.Partition {
					partitions = append(partitions, region.Name)
				}
			}
			fmt.Fprintf(command.OutOrStdout(), "a whole backup of cluster %q, taken at %s\npartitions %q\n%s\n",
				header.Cluster, time.Unix(0, header.Time).UTC().Format(time.RFC3339), partitions, totalsText(totals))
			return nil
		}),
	}
}
