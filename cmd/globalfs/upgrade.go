package main

import (
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"globalfs/internal/admin/maintenance"
	"globalfs/internal/admin/upgrade"
	"globalfs/internal/cluster/discovery"
)

func upgradeCommand() *cobra.Command {
	var file string
	var asJSON bool
	command := &cobra.Command{
		Use:   "upgrade --config FILE",
		Short: "Raise a cluster's format version",
		Long: `Raises the format version of a running cluster to the newest that this release knows, which turns
on the features that need it. First install this release on every node, one at a time. All nodes
must be up; "globalfs status" names those that hold the upgrade back.

There is no way back: afterwards no node starts with an older release. Mounts and programs of an
older release keep working, without write-back. It needs an admin's credentials, and does nothing
if the cluster has that version already.`,
		Example: "  globalfs upgrade --config cluster.yaml",
		Args:    arguments(),
		RunE: run(func(command *cobra.Command, _ []string) error {
			cluster, credentials, err := maintenance.LoadAdmin(file)
			if err != nil {
				return err
			}
			finder := discovery.Start(discovery.Options{File: cluster, Credentials: credentials})
			defer finder.Close()
			cluster, err = finder.Find(command.Context())
			if err != nil {
				return err
			}
			result, err := upgrade.Run(command.Context(), cluster, credentials)
			if err != nil {
				return err
			}
			if asJSON {
				return printJSON(command.OutOrStdout(), result)
			}
			printUpgrade(command.OutOrStdout(), result)
			return nil
		}),
	}
	configFlag(command, &file)
	command.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return command
}

func printUpgrade(w io.Writer, result upgrade.Result) {
	if result.After == result.Before {
		fmt.Fprintf(w, "the cluster has format version %d already\n", result.After)
		return
	}
	fmt.Fprintf(w, "raised the format version from %d to %d\n", result.Before, result.After)
	if len(result.Unconfirmed) > 0 {
		fmt.Fprintf(w, "not yet confirmed by %s, which will follow on contact\n", strings.Join(result.Unconfirmed, ", "))
	}
}
