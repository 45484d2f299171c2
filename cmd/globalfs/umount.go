package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"globalfs/fuseclient/control"
	"globalfs/fuseclient/fusedev"
	"globalfs/internal/clientcore"
)

func umountCommand() *cobra.Command {
	var force bool
	command := &cobra.Command{
		Use:   "umount MOUNTPOINT",
		Short: "Store what a mount has not yet written, and unmount it",
		Long: `Waits until all that was written through the mount is durable, and unmounts it. If that can't
be stored now, updates wait in its journal, or programs still use the mount, it stays. The exit
code is 1 if the mount has ever lost an update. A mount whose server has died is removed too.`,
		Example: "  globalfs umount /mnt/global",
		Args:    arguments("MOUNTPOINT"),
		RunE: run(func(_ *cobra.Command, args []string) error {
			if force {
				return fusedev.Unmount(args[0])
			}
			switch alive, err := fusedev.Probe(args[0]); {
			case err != nil:
				return err
			case !alive:
				return errors.Join(fusedev.Unmount(args[0]), errors.New("its server had died, so what was not fsynced may be lost; the dead mount is removed"))
			}
			lost, err := control.Drain(args[0])
			if err != nil {
				return fmt.Errorf("it stays mounted, as not all is stored of %w", err)
			}
			if err := checkMerged(args[0]); err != nil {
				return err
			}
			if err := fusedev.UnmountIdle(args[0]); err != nil || lost == 0 {
				return err
			}
			return fmt.Errorf("it is unmounted, but %d of its updates were lost earlier; its log says why", lost)
		}),
	}
	command.Flags().BoolVar(&force, "force", false, "unmount at once, even if it is busy or hangs; its server still tries to store the rest")
	return command
}

func checkMerged(mountpoint string) error {
	var stats clientcore.Stats
	if err := control.Get(mountpoint, control.StatsXattr, &stats); err != nil || stats.Waiting == 0 {
		return err
	}
	return fmt.Errorf("it stays mounted, as %d updates under .EventualConsistency are not merged yet; try again later, "+
		"or add --force to leave them for the next mount with its --cache-dir", stats.Waiting)
}
