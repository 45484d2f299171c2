package main

import (
	"errors"
	"io/fs"
	"os"

	"github.com/spf13/cobra"

	"globalfs/internal/admin/systemd"
	"globalfs/internal/cluster/config"
)

// The file that the units name.
const unitsClusterFile = "/etc/globalfs/cluster.yaml"

// generatorCommand is the program as systemd runs it at each boot and reload.
func generatorCommand() *cobra.Command {
	return &cobra.Command{
		Use:   systemd.GeneratorName + " DIR [EARLY-DIR LATE-DIR]",
		Short: "Make each node's service wait for the disk that " + unitsClusterFile + " gives it",
		Args:  arguments("DIR..."),
		RunE: run(func(_ *cobra.Command, args []string) error {
			if _, err := os.Stat(unitsClusterFile); errors.Is(err, fs.ErrNotExist) {
				return nil
			}
			cluster, err := config.Load(unitsClusterFile)
			if err != nil {
				return err
			}
			return systemd.RequireDisks(args[0], cluster)
		}),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
}
