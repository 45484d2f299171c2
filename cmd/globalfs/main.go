// Command globalfs runs, mounts and inspects GlobalFS clusters. It holds flags and output only,
// one file for each command.
package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"globalfs/fuseclient/mounthelper"
	"globalfs/internal/admin/systemd"
	"globalfs/internal/base/inert"
)

const (
	exitFailure   = 1
	exitWrongCall = 2
)

func main() {
	args := os.Args[1:]
	root := commandNamed(filepath.Base(os.Args[0]), args)
	root.SetArgs(args)
	command, err := root.ExecuteC()
	if err == nil {
		return
	}
	message, code := err.Error(), exitFailure
	if _, ran := errors.AsType[failure](err); !ran {
		message, code = fmt.Sprintf("%s; see \"%s --help\"", message, command.CommandPath()), exitWrongCall
	}
	exit(message, code)
}

// commandNamed returns what the program is under a name: mount(8) and systemd run it through links.
func commandNamed(program string, args []string) *cobra.Command {
	switch {
	case mounthelper.IsName(program):
		return mountHelperCommand()
	case program == systemd.GeneratorName:
		return generatorCommand()
	default:
		return rootCommand(args)
	}
}

const errorPrefix = "globalfs: "

func exit(message string, code int) {
	fmt.Fprintln(os.Stderr, errorPrefix+oneLine(message))
	os.Exit(code)
}

// oneLine keeps a message on one line, whatever the names in it.
func oneLine(message string) string { return inert.Line(strings.ReplaceAll(message, "\n", "; ")) }

func rootCommand(args []string) *cobra.Command {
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
		benchCommand(),
		certCommand(),
		concatCommand(),
		cpCommand(),
		devCommand(),
		faultCommand(),
		fsckCommand(),
		gcCommand(),
		infoCommand(),
		initCommand(),
		membersCommand(),
		mountCommand(args),
		nodeCommand(),
		placeCommand(),
		publicCommand(),
		restoreCommand(),
		statsCommand(),
		statusCommand(),
		syncCommand(),
		umountCommand(),
		upgradeCommand(),
		versionCommand(),
		verifyCommand(),
		warmupCommand(),
	)
	root.InitDefaultCompletionCmd()
	completion, _, _ := root.Find([]string{"completion"})
	completion.Args, completion.RunE, completion.Example = cobra.ArbitraryArgs, needCommand, "  source <(globalfs completion bash)"
	return root
}
