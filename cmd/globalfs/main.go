// Command globalfs runs, mounts and inspects GlobalFS clusters. It holds flags and output only,
// one file for each command.
package main

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"
)

const (
	exitFailure   = 1
	exitWrongCall = 2
)

func main() {
	command, err := rootCommand().ExecuteC()
	if err == nil {
		return
	}
	message, code := err.Error(), exitFailure
	if _, ran := errors.AsType[failure](err); !ran {
		message, code = fmt.Sprintf("%s; see \"%s --help\"", message, command.CommandPath()), exitWrongCall
	}
	fmt.Fprintln(os.Stderr, "globalfs:", oneLine.Replace(message))
	os.Exit(code)
}

var oneLine = strings.NewReplacer("\n", "; ", "\r", " ")

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "globalfs COMMAND",
		Short: "A strongly consistent POSIX file system across regions",
		Example: `  globalfs dev /tmp/demo
  echo hello > /tmp/demo/mnt/us-west/greeting
  cat /tmp/demo/mnt/eu-west/greeting`,
		Args:          cobra.ArbitraryArgs,
		RunE:          needCommand,
		SilenceErrors: true,
		SilenceUsage:  true,

		SuggestionsMinimumDistance: 2,
		DisableFlagsInUseLine:      true,
	}
	root.AddCommand(
		backupCommand(),
		devCommand(),
		faultCommand(),
		fsckCommand(),
		gcCommand(),
		infoCommand(),
		initCommand(),
		membersCommand(),
		mountCommand(),
		nodeCommand(),
		placeCommand(),
		restoreCommand(),
		statsCommand(),
		statusCommand(),
		verifyCommand(),
	)
	return root
}
