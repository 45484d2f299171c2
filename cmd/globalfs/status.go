package main

import (
	"github.com/spf13/cobra"

	"globalfs/internal/admin/status"
	"globalfs/internal/cluster/config"
	"globalfs/internal/cluster/discovery"
	"globalfs/internal/cluster/pki"
)

func statusCommand() *cobra.Command {
	var file, regionName string
	var asJSON bool
	command := &cobra.Command{
		Use:   "status --config FILE",
		Short: "Show the health of a cluster",
		Long: `Asks every node how it is. The cluster is healthy if every node is up and caught up, and
every block has all its copies. The exit code is 0 whenever there is a report, healthy or not.

With an admin's certificate it also lists the mounts, and the delegations and locks that they hold.`,
		Example: `  globalfs status --config cluster.yaml
  globalfs status --config cluster.yaml --json | jq .healthy`,
		Args: arguments(),
		RunE: run(func(command *cobra.Command, _ []string) error {
			cluster, err := config.Load(file)
			if err != nil {
				return err
			}
			credentials, err := pki.LoadClient(cluster.Credentials)
			if err != nil {
				return err
			}
			finder := discovery.Start(discovery.Options{File: cluster, Credentials: credentials, Region: regionName})
			defer finder.Close()
			if cluster, err = finder.Find(command.Context()); err != nil {
				return err
			}
			var from config.Region
			if regionName != "" {
				if from, err = cluster.RegionNamed(regionName); err != nil {
					return err
				}
			}
			report := status.Survey(command.Context(), cluster, credentials, from.ID)
			if asJSON {
				return printJSON(command.OutOrStdout(), report)
			}
			return report.WriteText(command.OutOrStdout())
		}),
	}
	configFlag(command, &file)
	command.Flags().StringVar(&regionName, "region", "", "reach the nodes by the addresses that this `REGION` uses")
	completeFlag(command, "region", regionNames)
	command.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return command
}
