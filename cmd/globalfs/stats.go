package main

import (
	"fmt"
	"text/tabwriter"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"globalfs/fuseclient/control"
	"globalfs/internal/clientcore"
)

func statsCommand() *cobra.Command {
	var asJSON, watch bool
	command := &cobra.Command{
		Use:     "stats MOUNTPOINT",
		Short:   "Show what a mount has done since it began",
		Example: "  globalfs stats /mnt/global --json",
		Args:    arguments("MOUNTPOINT"),
		RunE: run(func(command *cobra.Command, args []string) error {
			read := func() (s clientcore.Stats, err error) {
				if err = control.Get(args[0], control.StatsXattr, &s); err != nil {
					err = fmt.Errorf("can't get the counts of %w", err)
				}
				return s, err
			}
			if watch {
				ctx, _ := stopSignals(command.Context())
				return watchStats(ctx, command.OutOrStdout(), read, asJSON)
			}
			s, err := read()
			if err != nil {
				return err
			}
			if asJSON {
				return printJSON(command.OutOrStdout(), s)
			}
			table := tabwriter.NewWriter(command.OutOrStdout(), 0, 0, 2, ' ', 0)
			for _, row := range [][2]any{
				{"blocks to servers", humanize.IBytes(s.BytesToServers)},
				{"blocks from servers", humanize.IBytes(s.BytesFromServers)},
				{"blocks from peers", humanize.IBytes(s.BytesFromPeers)},
				{"blocks to peers", fmt.Sprintf("%s in %d uploads", humanize.IBytes(s.BytesToPeers), s.Uploads)},
				{"peers avoided", s.PeersAvoided},
				{"metadata reads", s.MetadataReads},
				{"batches sent", s.Batches},
				{"commands committed", s.Commands},
				{"updates written back", s.WrittenBack},
				{"updates lost", s.LostUpdates},
				{"grants recalled", s.Recalls},
				{"grants held now", s.Grants},
				{"queued now", humanize.IBytes(uint64(s.DirtyBytes))},
				{"metadata cached now", humanize.IBytes(uint64(s.MetadataCacheBytes))},
				{"in the journal now", fmt.Sprintf("%s in %d updates, %d refused", humanize.IBytes(uint64(s.WaitingBytes)), s.Waiting, s.Refused)},
				{"merged from the journal", fmt.Sprintf("%d updates, %d conflicts", s.Merged, s.Conflicts)},
			} {
				fmt.Fprintf(table, "%s\t%v\n", row[0], row[1])
			}
			return table.Flush()
		}),
	}
	command.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	command.Flags().BoolVar(&watch, "watch", false, "print a line each second, until interrupted")
	return command
}
