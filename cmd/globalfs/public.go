package main

import (
	"fmt"
	"os"

	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"

	"globalfs/fuseclient/control"
	"globalfs/internal/clientcore"
)

func publicCommand() *cobra.Command {
	var off bool
	command := &cobra.Command{
		Use:   "public DIR",
		Short: "Declare a directory public, so that its blocks are shared between users and clusters",
		Long: `From now on, what is written below DIR to files that everybody may read is named under a
well-known key. Equal bytes then make one block, whoever writes them, and mounts of different
clusters find them in one --shared-cache. What is there already keeps its names until it is
written again. Any client that can guess such a block's bytes can confirm the guess.

Only root may do this.`,
		Example: "  globalfs public /mnt/global/releases",
		Args:    arguments("DIR"),
		RunE: run(func(_ *cobra.Command, args []string) error {
			if err := control.Get(args[0], control.StatsXattr, &clientcore.Stats{}); err != nil {
				return fmt.Errorf("can't mark %w", err)
			}
			if info, err := os.Stat(args[0]); err != nil || !info.IsDir() {
				return fmt.Errorf("can't mark %q: it is not a directory; give a directory", args[0])
			} else if !off && info.Mode()&unix.S_IROTH == 0 {
				return fmt.Errorf("can't mark %q: its mode keeps others out; run \"chmod o+rx\" on it first", args[0])
			}
			return control.MarkPublic(args[0], off)
		}),
	}
	command.Flags().BoolVar(&off, "off", false, "withdraw the declaration, for what is written from now on")
	return command
}
