package main

import (
	"errors"
	"fmt"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"globalfs/internal/admin/quickbench"
)

func benchCommand() *cobra.Command {
	var asJSON bool
	length := 2 * time.Second
	command := &cobra.Command{
		Use:   "bench PATH",
		Short: "Measure a mount for a few seconds",
		Long: `Creates, removes, syncs, writes and reads in a new directory below PATH, from one process, and
removes that again. What is written is synced before the clock stops. The read may be served
from the mount's cache. PATH may be on any file system, to compare.`,
		Example: "  globalfs bench /mnt/global/us-west",
		Args:    arguments("PATH"),
		RunE: run(func(command *cobra.Command, args []string) error {
			ctx, _ := stopSignals(command.Context())
			var results []quickbench.Result
			err := quickbench.Run(ctx, args[0], length, func(r quickbench.Result) {
				if results = append(results, r); !asJSON {
					fmt.Fprintf(command.OutOrStdout(), "%-26s %10s %s/s\n", r.Name, humanize.CommafWithDigits(r.PerSecond, 1), r.Unit)
				}
			})
			if err != nil {
				return fmt.Errorf("the measurement did not finish: %w; give a directory that you may write, with 1 GiB free", err)
			}
			if asJSON {
				return printJSON(command.OutOrStdout(), results)
			}
			return nil
		}),
	}
	parsedFlag(command, &length, "time", "the `DURATION` of each measurement (default 2s)", parseDuration)
	command.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return command
}

func parseDuration(text string) (time.Duration, error) {
	length, err := time.ParseDuration(text)
	if err != nil || length <= 0 {
		return 0, errors.New("use a time above zero, such as 500ms or 10s")
	}
	return length, nil
}
