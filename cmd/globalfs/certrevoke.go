package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"globalfs/internal/admin/maintenance"
	"globalfs/internal/cluster/discovery"
	"globalfs/internal/cluster/roster"
)

func certRevokeCommand() *cobra.Command {
	var file string
	command := &cobra.Command{
		Use:   "revoke NAME|SERIAL --config FILE",
		Short: "Refuse a certificate from now on, also on open connections",
		Long: `Revokes all certificates of a name, or the one with a serial number. This can't be undone, but
"globalfs cert renew" gives the holder a new one. It needs an admin's credentials, and a quorum
of the global ring.`,
		Example: "  globalfs cert revoke alice --config cluster.yaml",
		Args:    arguments("NAME|SERIAL"),
		RunE: run(func(command *cobra.Command, args []string) error {
			cluster, credentials, err := maintenance.LoadAdmin(file)
			if err != nil {
				return err
			}
			wanted, err := roster.RevocationsOf(cluster.Credentials, args[0], credentials.Certificate().Serial)
			if err != nil {
				return err
			}
			finder := discovery.Start(discovery.Options{File: cluster, Credentials: credentials})
			defer finder.Close()
			if cluster, err = finder.Find(command.Context()); err != nil {
				return err
			}
			unconfirmed, err := roster.Revoke(command.Context(), cluster, credentials, wanted)
			if err != nil {
				return err
			}
			for _, revoked := range wanted {
				fmt.Fprintln(command.OutOrStdout(), "revoked", revoked.Serial, revoked.Name)
			}
			if len(unconfirmed) > 0 {
				fmt.Fprintf(command.OutOrStdout(), "warning: not confirmed by %s; each may accept it until it is in contact again\n", strings.Join(unconfirmed, ", "))
			}
			return nil
		}),
	}
	configFlag(command, &file)
	return command
}
