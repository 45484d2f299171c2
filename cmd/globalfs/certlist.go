package main

import (
	"fmt"
	"slices"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"globalfs/internal/cluster/config"
	"globalfs/internal/cluster/discovery"
	"globalfs/internal/cluster/pki"
	"globalfs/internal/cluster/roster"
)

type listedCertificate struct {
	Name    string     `json:"name"`
	Role    pki.Role   `json:"role,omitempty"`
	Root    bool       `json:"root"`
	Users   pki.IDs    `json:"users,omitempty"`
	Groups  pki.IDs    `json:"groups,omitempty"`
	Serial  pki.Serial `json:"serial"`
	Expires time.Time  `json:"expires,omitzero"`
	State   string     `json:"state"` // valid, expired, revoked, or unknown if no node answers

	actsAs string
}

func certListCommand() *cobra.Command {
	var file string
	var asJSON bool
	command := &cobra.Command{
		Use:     "list --config FILE",
		Short:   "List the certificates that were issued here, and all that are revoked",
		Example: "  globalfs cert list --config cluster.yaml",
		Args:    arguments(),
		RunE: run(func(command *cobra.Command, _ []string) error {
			cluster, err := config.Load(file)
			if err != nil {
				return err
			}
			issued, err := pki.Issued(cluster.Credentials)
			if err != nil {
				return err
			}
			var members *roster.Roster
			credentials, err := pki.LoadClient(cluster.Credentials)
			if err == nil {
				finder := discovery.Start(discovery.Options{File: cluster, Credentials: credentials})
				defer finder.Close()
				cluster, err = finder.Find(command.Context())
			}
			if err == nil {
				members, err = roster.Newest(command.Context(), cluster, credentials)
			}
			if err != nil {
				fmt.Fprintln(command.ErrOrStderr(), "warning: which are revoked is not known:", oneLine(err.Error()))
			}
			listed := listCertificates(issued, members)
			if asJSON {
				return printJSON(command.OutOrStdout(), map[string]any{"certificates": listed})
			}
			table := tabwriter.NewWriter(command.OutOrStdout(), 0, 0, 2, ' ', 0)
			fmt.Fprintln(table, "NAME\tROLE\tACTS AS\tEXPIRES\tSTATE\tSERIAL")
			for _, c := range listed {
				expires := ""
				if !c.Expires.IsZero() {
					expires = c.Expires.Format(time.DateOnly)
				}
				fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%s\t%s\n", c.Name, c.Role, c.actsAs, expires, c.State, c.Serial)
			}
			return table.Flush()
		}),
	}
	configFlag(command, &file)
	command.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return command
}

// listCertificates takes nil for members that are not known.
func listCertificates(issued []pki.Certificate, members *roster.Roster) []listedCertificate {
	listed := []listedCertificate{}
	for _, c := range issued {
		state := "valid"
		switch {
		case members != nil && roster.IsRevoked(members, c.Serial):
			state = "revoked"
		case time.Now().After(c.Expires):
			state = "expired"
		case members == nil:
			state = "unknown"
		}
		listed = append(listed, listedCertificate{c.Name, c.Role, !c.Confined(), c.Users, c.Groups, c.Serial, c.Expires, state, describeUsers(c.Identity)})
	}
	if members == nil {
		return listed
	}
	for _, revoked := range members.Revoked {
		if serial := pki.Serial(revoked.Serial); !slices.ContainsFunc(issued, func(c pki.Certificate) bool { return c.Serial == serial }) {
			listed = append(listed, listedCertificate{Name: revoked.Name, Serial: serial, State: "revoked"})
		}
	}
	return listed
}
