package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"globalfs/internal/control"
)

func placeCommand() *cobra.Command {
	var children bool
	command := &cobra.Command{
		Use:   "place DIR REGION|global",
		Short: "Put a directory in a region, or in all of them",
		Long: `Puts DIR, and what is in it, in a region's partition or in the global one, in one atomic step.
DIR is on a mount, and its parent is global.

With --children, DIR itself stays global, and what is created in it from now on goes to that
partition. Two more choices are then "creator", the region of whoever creates it, and "hash",
a region chosen by its name.`,
		Example: `  globalfs place /mnt/global/builds eu-west
  globalfs place --children /mnt/global/home creator`,
		Args: arguments("DIR", "REGION"),
		RunE: run(func(_ *cobra.Command, args []string) error {
			place := control.Place
			if children {
				place = control.PlaceChildren
			}
			if err := place(args[0], args[1]); err != nil {
				return fmt.Errorf("can't place %w", err)
			}
			return nil
		}),
	}
	command.Flags().BoolVar(&children, "children", false, "place DIR's new children, and not DIR")
	return command
}
