package main

import (
	"fmt"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"globalfs/internal/admin/membership"
	"globalfs/internal/admin/progress"
)

func membersCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "members COMMAND --config FILE",
		Short: "Add, remove or replace nodes and regions",
		Long: `Changes the members of a running cluster, and returns when votes and blocks have moved.
New nodes must be in the cluster file, and running. A change that would lose a quorum or the
last copy of a block is refused. If it is interrupted, run it again; to call it off, ask for
the opposite. It needs an admin's credentials. "globalfs status" lists the members.`,
		Example: "  globalfs members replace us-west-a us-west-d --config cluster.yaml",
		Args:    cobra.ArbitraryArgs,
		RunE:    needCommand,
	}
	command.AddCommand(
		changeCommand("add NODE...", "Add nodes", "us-west-d", func(args []string) membership.Change {
			return membership.Change{Add: args}
		}),
		changeCommand("remove NODE...", "Remove nodes, running or dead", "us-west-a", func(args []string) membership.Change {
			return membership.Change{Remove: args}
		}),
		changeCommand("replace OLD NEW", "Put a new node in the place of another", "us-west-a us-west-d", func(args []string) membership.Change {
			return membership.Change{Remove: args[:1], Add: args[1:]}
		}),
		changeCommand("add-region REGION", "Add a region, with its nodes", "ap-south", func(args []string) membership.Change {
			return membership.Change{AddRegion: args[0]}
		}),
		changeCommand("remove-region REGION...", "Remove regions that are empty, or gone for good", "eu-west --lost", func(args []string) membership.Change {
			return membership.Change{RemoveRegions: args}
		}),
	)
	return command
}

func changeCommand(usage, summary, example string, changeOf func(args []string) membership.Change) *cobra.Command {
	var file string
	var lost bool
	name, operands, _ := strings.Cut(usage, " ")
	command := &cobra.Command{
		Use:     usage + " --config FILE",
		Short:   summary,
		Example: fmt.Sprintf("  globalfs members %s %s --config cluster.yaml", name, example),
		Args:    arguments(strings.Fields(operands)...),
		RunE: run(func(command *cobra.Command, args []string) error {
			ctx, stop := signal.NotifyContext(command.Context(), syscall.SIGINT, syscall.SIGTERM)
			defer stop()
			change, meter := changeOf(args), progress.New(command.ErrOrStderr())
			change.Lost = lost
			err := change.Run(ctx, file, meter)
			if meter.Clear(); err == nil {
				fmt.Fprintln(command.OutOrStdout(), "done; bring the cluster file up to date on every host before its next start")
			}
			return err
		}),
	}
	configFlag(command, &file)
	if command.ValidArgsFunction = nodeNames; strings.HasSuffix(name, "region") {
		command.ValidArgsFunction = regionNames
	}
	if !strings.HasPrefix(name, "add") {
		command.Flags().BoolVar(&lost, "lost", false, "what leaves is down for good: give up the files that only it has")
	}
	return command
}
