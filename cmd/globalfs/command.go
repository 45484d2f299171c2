package main

import (
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"globalfs/internal/base/inert"
)

// failure is the error of a command that was called rightly. Any other error is a wrong call.
type failure struct{ error }

// run makes a command's work into its RunE. Flags and arguments must have been checked before it.
func run(work func(command *cobra.Command, args []string) error) func(*cobra.Command, []string) error {
	return func(command *cobra.Command, args []string) error {
		if err := work(command, args); err != nil {
			return failure{err}
		}
		return nil
	}
}

// arguments accepts exactly the named arguments, none of them empty.
func arguments(names ...string) cobra.PositionalArgs {
	return func(_ *cobra.Command, args []string) error {
		repeats := len(names) > 0 && strings.HasSuffix(names[len(names)-1], "...")
		if len(args) > len(names) && !repeats {
			return fmt.Errorf("unexpected argument %q", args[len(names)])
		}
		if len(args) < len(names) {
			return fmt.Errorf("missing %s", strings.Join(names[len(args):], " and "))
		}
		if i := slices.Index(args, ""); i >= 0 {
			return fmt.Errorf("%s is empty", names[min(i, len(names)-1)])
		}
		return nil
	}
}

// needCommand is the RunE of a command that only groups others.
func needCommand(group *cobra.Command, args []string) error {
	var names []string
	for _, command := range group.Commands() {
		if command.IsAvailableCommand() {
			names = append(names, command.Name())
		}
	}
	if len(args) == 0 {
		return fmt.Errorf("missing a command: one of %s", strings.Join(names, ", "))
	}
	if similar := group.SuggestionsFor(args[0]); len(similar) > 0 {
		return fmt.Errorf("unknown command %q, perhaps meant as %q", args[0], similar[0])
	}
	return fmt.Errorf("unknown command %q: use one of %s", args[0], strings.Join(names, ", "))
}

func printJSON(w io.Writer, value any) error {
	encoder := json.NewEncoder(inert.JSON(w))
	encoder.SetIndent("", "  ")
	return encoder.Encode(value)
}

func logTo(level slog.Level) slog.Handler {
	return slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: level})
}
