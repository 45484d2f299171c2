package main

import (
	"fmt"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"globalfs/fuseclient/control"
	"globalfs/internal/clientcore"
)

func cpCommand() *cobra.Command {
	var recursive bool
	command := &cobra.Command{
		Use:   "cp [-r] SRC DST",
		Short: "Copy a file or clone a tree, by reference",
		Long: fmt.Sprintf(`Copies SRC to DST, or into DST if that is a directory. Both are on one mount. The copy shares the
source's blocks, so inside a partition no data moves and no space is taken. It is durable when
this returns.

With -r, a directory is cloned as it is at one moment, and the clone appears all at once. It keeps
what "cp -a" keeps. It must not exist yet, and may have up to %s names and about 60 GiB, or 20 GiB
from other partitions.`, humanize.Comma(clientcore.MaxClonedNames)),
		Example: `  globalfs cp /mnt/global/disk.img /mnt/global/disk-before.img
  globalfs cp -r /mnt/global/project /mnt/global/snapshots/monday`,
		Args: arguments("SRC", "DST"),
		RunE: run(func(_ *cobra.Command, args []string) error {
			if err := control.Copy(args[0], args[1], recursive); err != nil {
				return fmt.Errorf("can't copy %w", err)
			}
			return nil
		}),
	}
	command.Flags().BoolVarP(&recursive, "recursive", "r", false, "clone a directory and all in it")
	return command
}
