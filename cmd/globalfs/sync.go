package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"globalfs/fuseclient/control"
	"globalfs/internal/clientcore"
)

type syncResult struct {
	LostUpdates uint64 `json:"updates_lost"`
	Waiting     int    `json:"journal_updates_waiting"`
}

func syncCommand() *cobra.Command {
	var asJSON bool
	command := &cobra.Command{
		Use:   "sync PATH",
		Short: "Wait until all that a mount has done is durable",
		Long: `Returns when all that PATH's mount has done, in every partition, is durable, with the stores in
mapped files. sync(1) does the same only on root's mounts, from Linux 6.18 on. The exit code is 1
if that can't be stored now, or if the mount has ever lost an update.`,
		Example: "  tar xf src.tar -C /mnt/global && globalfs sync /mnt/global",
		Args:    arguments("PATH"),
		RunE: run(func(command *cobra.Command, args []string) error {
			lost, err := control.Drain(args[0])
			if err != nil {
				return fmt.Errorf("not all is stored of %w", err)
			}
			var stats clientcore.Stats
			if err := control.Get(args[0], control.StatsXattr, &stats); err != nil {
				return err
			}
			if asJSON {
				err = printJSON(command.OutOrStdout(), syncResult{lost, stats.Waiting})
			} else if stats.Waiting > 0 {
				_, err = fmt.Fprintf(command.ErrOrStderr(), "%d updates under .EventualConsistency are only in this machine's journal so far\n", stats.Waiting)
			}
			if lost > 0 {
				return fmt.Errorf("the rest is stored, but %d of the mount's updates were lost earlier; its log says why", lost)
			}
			return err
		}),
	}
	command.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return command
}
