package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"globalfs/internal/cluster/config"
	"globalfs/internal/cluster/pki"
)

func initCommand() *cobra.Command {
	var file string
	command := &cobra.Command{
		Use:   "init --config FILE",
		Short: "Make the CA and the credentials for a cluster file",
		Long: `Checks a cluster file, and makes in its credentials directory the cluster's CA and one file
for each node, for an admin and for a client. It makes only what is missing and never
replaces a key, so it is safe to run again. Give each host its own file only.`,
		Example: "  globalfs init --config cluster.yaml",
		Args:    arguments(),
		RunE: run(func(command *cobra.Command, _ []string) error {
			cluster, weaknesses, err := config.LoadLayout(file)
			if err != nil {
				return err
			}
			out := command.OutOrStdout()
			made, err := pki.Init(cluster.Credentials, cluster.Name, cluster.NodeNames())
			for _, path := range made {
				fmt.Fprintln(out, "made", path)
			}
			if err != nil {
				return err
			}
			if len(made) == 0 {
				fmt.Fprintln(out, "nothing is missing in", cluster.Credentials)
			}
			for _, weakness := range weaknesses {
				fmt.Fprintln(out, "warning:", weakness)
			}
			return nil
		}),
	}
	configFlag(command, &file)
	return command
}
