package main

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"globalfs/internal/cluster/config"
	"globalfs/internal/cluster/pki"
)

func certCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "cert COMMAND --config FILE",
		Short: "Issue, renew, list and revoke certificates",
		Long: `Manages the certificates under the cluster's CA. Issuing and renewing need the CA's key, so run
them where "globalfs init" was run.`,
		Example: "  globalfs cert issue alice --users 1000 --groups 1000,100 --config cluster.yaml",
		Args:    cobra.ArbitraryArgs,
		RunE:    needCommand,
	}
	command.AddCommand(certIssueCommand(), certRenewCommand(), certListCommand(), certRevokeCommand())
	return command
}

const day = 24 * time.Hour

func daysFlag(command *cobra.Command, days *int) {
	*days = int(pki.DefaultValidity / day)
	parsedFlag(command, days, "days", fmt.Sprintf("how many `DAYS` it is valid for (default %d)", *days), countUpTo(5**days))
}

func certIssueCommand() *cobra.Command {
	var file string
	var days int
	var isAdmin bool
	who := pki.Identity{Role: pki.RoleClient}
	command := &cobra.Command{
		Use:   "issue NAME --users IDS|--root|--admin --config FILE",
		Short: "Make credentials for a client or an admin",
		Long: `Makes a key and a certificate, in one file. Its holder acts as the given users; root and all others
count as nobody. IDS are numbers and ranges, such as 1000,2000-2999, or "all".`,
		Example: "  globalfs cert issue alice --users 1000 --groups 1000,100 --config cluster.yaml",
		Args:    arguments("NAME"),
		PreRunE: func(command *cobra.Command, _ []string) error {
			if command.Flags().Changed("users") && who.Users == "" {
				return errors.New("--users is empty")
			}
			return nil
		},
		RunE: run(func(command *cobra.Command, args []string) error {
			if who.Name = args[0]; isAdmin {
				who.Role = pki.RoleAdmin
			}
			if !command.Flags().Changed("groups") {
				who.Groups = who.Users
			}
			return withAuthority(command, file, func(dir string) (string, error) { return pki.Issue(dir, who, time.Duration(days)*day) },
				"made %s; give it to its holder only, as "+string(who.Role)+".pem in the credentials directory or for --credentials\n")
		}),
	}
	configFlag(command, &file)
	daysFlag(command, &days)
	parsedFlag(command, &who.Users, "users", "the `IDS` of the users that it may act as", pki.ParseIDs)
	parsedFlag(command, &who.Groups, "groups", "the `IDS` of the groups that they may be in (default the users' numbers)", pki.ParseIDs)
	command.Flags().BoolVar(&who.Root, "root", false, "let it act as root, and so as every user")
	command.Flags().BoolVar(&isAdmin, "admin", false, "let it act as root, and run the cluster")
	command.MarkFlagsOneRequired("users", "root", "admin")
	command.MarkFlagsMutuallyExclusive("users", "root", "admin")
	command.MarkFlagsMutuallyExclusive("groups", "root", "admin")
	return command
}

func certRenewCommand() *cobra.Command {
	var file string
	var days int
	command := &cobra.Command{
		Use:   "renew NAME --config FILE",
		Short: "Make a new key and certificate for a node, a client or an admin",
		Long: `Replaces a holder's file with one that gives the same rights. Copy it over the holder's own: running
nodes and mounts use it for their next connection. The old certificate is valid until it expires
or is revoked.`,
		Example: "  globalfs cert renew us-west-a --config cluster.yaml",
		Args:    arguments("NAME"),
		RunE: run(func(command *cobra.Command, args []string) error {
			return withAuthority(command, file, func(dir string) (string, error) { return pki.Renew(dir, args[0], time.Duration(days)*day) },
				"renewed %s; copy it over its holder's file\n")
		}),
	}
	configFlag(command, &file)
	daysFlag(command, &days)
	return command
}

func withAuthority(command *cobra.Command, file string, issue func(dir string) (string, error), done string) error {
	cluster, err := config.Load(file)
	if err != nil {
		return err
	}
	path, err := issue(cluster.Credentials)
	if err == nil {
		fmt.Fprintf(command.OutOrStdout(), done, path)
	}
	return err
}

func describeUsers(who pki.Identity) string {
	word := func(ids pki.IDs) string {
		if ids == pki.AllButRoot {
			return "all"
		}
		return cmp.Or(string(ids), "none")
	}
	if !who.Confined() {
		return "root"
	}
	return fmt.Sprintf("users %s, groups %s", word(who.Users), word(who.Groups))
}
