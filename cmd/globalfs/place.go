package main

import (
	"fmt"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"globalfs/client"
	"globalfs/fuseclient/control"
	"globalfs/internal/admin/progress"
)

func placeCommand() *cobra.Command {
	var children bool
	command := &cobra.Command{
		Use:   "place DIR REGION|global",
		Short: "Put a directory in a region, or in all of them",
		Long: `Puts DIR, and what is in it, in a region's partition or in the global one, whatever its size.
DIR is on a mount, and its parent is global. The tree stays in use while it is copied, and then
changes over at once. If this is stopped or fails, run it again to go on, or place DIR where it
is to give up.

With --children, DIR itself stays global, and what is created in it from now on goes to that
partition. Two more choices are then "creator", the region of whoever creates it, and "hash",
a region chosen by its name.`,
		Example: `  globalfs place /mnt/global/builds eu-west
  globalfs place --children /mnt/global/home creator`,
		Args: arguments("DIR", "REGION"),
		RunE: run(func(command *cobra.Command, args []string) error {
			var err error
			if children {
				err = control.PlaceChildren(args[0], args[1])
			} else {
				err = placeTree(command, args[0], args[1])
			}
			if err != nil {
				return fmt.Errorf("can't place %w", err)
			}
			return nil
		}),
	}
	command.Flags().BoolVar(&children, "children", false, "place DIR's new children, and not DIR")
	return command
}

const placePollInterval = 200 * time.Millisecond

// placeTree leaves the call behind if it is interrupted: the mount stops when this process ends.
func placeTree(command *cobra.Command, dir, partition string) error {
	ctx, stop := signal.NotifyContext(command.Context(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	meter := progress.New(command.ErrOrStderr())
	defer meter.Clear()
	done := make(chan error, 1)
	go func() { done <- control.Place(dir, partition) }()
	for {
		select {
		case err := <-done:
			return err
		case <-ctx.Done():
			return fmt.Errorf("%q: interrupted; run this again to go on", dir)
		case <-time.After(placePollInterval):
		}
		var placed client.PlaceProgress
		if control.Get(dir, control.PlacedXattr, &placed) == nil {
			meter.Show("found %s inodes, copied %s", humanize.Comma(placed.Inodes), humanize.IBytes(uint64(placed.Bytes)))
		}
	}
}
