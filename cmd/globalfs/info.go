package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"globalfs/client"
	"globalfs/fuseclient/control"
)

func infoCommand() *cobra.Command {
	var asJSON bool
	command := &cobra.Command{
		Use:     "info PATH",
		Short:   "Show where a file or directory lives",
		Example: "  globalfs info /mnt/global/builds --json",
		Args:    arguments("PATH"),
		RunE: run(func(command *cobra.Command, args []string) error {
			var p client.Placement
			if err := control.Get(args[0], control.InfoXattr, &p); err != nil {
				return fmt.Errorf("can't describe %w", err)
			}
			if asJSON {
				return printJSON(command.OutOrStdout(), p)
			}
			text := fmt.Sprintf("partition  %s\nregions    %s\ncopies     %d in each region\n", p.Partition, strings.Join(p.Regions, ", "), p.Copies)
			if p.Children != "" {
				text += fmt.Sprintf("children   %s\n", p.Children)
			}
			if cues := storedCues(p); len(cues) > 0 {
				text += fmt.Sprintf("cues       %s\n", strings.Join(cues, " "))
			}
			if p.MovingTo != "" {
				text += fmt.Sprintf("moving to  %s\n", p.MovingTo)
			}
			_, err := fmt.Fprint(command.OutOrStdout(), text)
			return err
		}),
	}
	command.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return command
}

// storedCues spells the cues as a path does.
func storedCues(p client.Placement) (cues []string) {
	if p.Site != "" {
		cues = append(cues, ".Site="+p.Site)
	}
	if p.KeepTogether {
		cues = append(cues, ".KeepTogether")
	}
	if p.RepLevel > 0 {
		cues = append(cues, fmt.Sprint(".RepLevel=", p.RepLevel))
	}
	if p.RepSites > 0 {
		cues = append(cues, fmt.Sprint(".RepSites=", p.RepSites))
	}
	return cues
}
