package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"globalfs/fuseclient/control"
)

func concatCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "concat OUT IN...",
		Short: "Join files, by reference",
		Long: `Makes OUT hold the bytes of the inputs, one after the other, as "cat IN... > OUT" would. All are on one
mount. OUT shares the inputs' blocks, so inside a partition no data moves and no space is taken.
It is durable when this returns.`,
		Example: "  globalfs concat /mnt/global/logs/all /mnt/global/logs/part-*",
		Args:    arguments("OUT", "IN..."),
		RunE: run(func(_ *cobra.Command, args []string) error {
			if err := control.Concat(args[0], args[1:], 0o666); err != nil {
				return fmt.Errorf("can't join %w", err)
			}
			return nil
		}),
	}
}
