package main

import (
	"fmt"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"globalfs/fuseclient/control"
	"globalfs/internal/admin/progress"
	"globalfs/internal/admin/warmup"
	"globalfs/internal/clientcore"
)

const barWidth = 24

func warmupCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "warmup PATH",
		Short: "Fill a mount's cache with a file or a tree",
		Long: `Reads a file, or all files below a directory, into the cache of the mount that serves it.
With the cue .Hotspot in PATH, or on a mount with --cooperate, the blocks come from other
mounts where they can, and are then served to others.`,
		Example: "  globalfs warmup /mnt/global/.Hotspot/datasets/imagery",
		Args:    arguments("PATH"),
		RunE: run(func(command *cobra.Command, args []string) error {
			var before, after clientcore.Stats
			if err := control.Get(args[0], control.StatsXattr, &before); err != nil {
				return fmt.Errorf("can't warm up %w", err)
			}
			ctx, _ := stopSignals(command.Context())
			meter := progress.New(command.ErrOrStderr())
			done, err := warmup.Run(ctx, args[0], before.BlockCacheCapacity, func(p warmup.Progress) {
				filled := int(barWidth * p.Fraction())
				meter.Show("[%s%s] %3.0f%%  %s of %s, %d of %d files", strings.Repeat("#", filled), strings.Repeat("-", barWidth-filled),
					100*p.Fraction(), humanize.IBytes(uint64(p.Bytes)), humanize.IBytes(uint64(p.TotalBytes)), p.Files, p.TotalFiles)
			})
			if meter.Clear(); err != nil {
				return err
			}
			if err := control.Get(args[0], control.StatsXattr, &after); err != nil {
				return err
			}
			_, err = fmt.Fprintf(command.OutOrStdout(), "read %s in %d files; the mount fetched %s from servers and %s from peers\n",
				humanize.IBytes(uint64(done.Bytes)), done.Files,
				humanize.IBytes(after.BytesFromServers-before.BytesFromServers), humanize.IBytes(after.BytesFromPeers-before.BytesFromPeers))
			return err
		}),
	}
}
