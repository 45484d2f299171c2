package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"globalfs/internal/dev/devdir"
)

func faultCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "fault ACTION NAME --dev DIR",
		Short: "Break or mend a part of a dev cluster",
		Long: `Acts on a running dev cluster, and returns when the action has taken effect.
A process is a node, such as us-west-a, or a mount, such as mount-us-west.`,
		Example: `  globalfs fault kill us-west-a --dev /tmp/demo
  globalfs fault cut eu-west --dev /tmp/demo
  globalfs fault heal eu-west --dev /tmp/demo`,
		Args: cobra.ArbitraryArgs,
		RunE: needCommand,

		SuggestionsMinimumDistance: 2,
		DisableFlagsInUseLine:      true,
	}
	dir := command.PersistentFlags().String("dev", "", "the `DIR` of the dev cluster (required)")
	_ = command.MarkPersistentFlagRequired("dev") // fails only for a flag that is not there
	add := func(action devdir.Action, target, example, short string) {
		command.AddCommand(&cobra.Command{
			Use:     fmt.Sprintf("%s %s --dev DIR", action, target),
			Short:   short,
			Example: fmt.Sprintf("  globalfs fault %s %s --dev /tmp/demo", action, example),
			Args:    arguments(target),
			RunE: run(func(command *cobra.Command, args []string) error {
				return devdir.Dir(*dir).Ask(command.Context(), devdir.Request{Action: action, Target: args[0]}, nil)
			}),
			DisableFlagsInUseLine: true,
		})
	}
	add(devdir.Kill, "NAME", "us-west-a", "Send a process SIGKILL; it stays down")
	add(devdir.Restart, "NAME", "us-west-a", "Start a process, after a clean stop if it runs")
	add(devdir.Pause, "NAME", "mount-us-west", "Freeze a process with SIGSTOP")
	add(devdir.Resume, "NAME", "mount-us-west", "Let a paused process go on")
	add(devdir.Cut, "REGION", "eu-west", "Make a region's WAN links go silent")
	add(devdir.Heal, "REGION", "eu-west", "Bring a region's WAN links back")
	return command
}
