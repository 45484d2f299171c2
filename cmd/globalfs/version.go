package main

import (
	"fmt"
	"runtime"
	"runtime/debug"

	"github.com/spf13/cobra"
)

// version is set by the linker for a package. Otherwise it is what Go took from the repository.
var version string

func versionText() string {
	known := version
	if info, ok := debug.ReadBuildInfo(); ok && known == "" {
		known = info.Main.Version
	}
	return fmt.Sprintf("globalfs %s %s/%s %s", known, runtime.GOOS, runtime.GOARCH, runtime.Version())
}

func versionCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "version",
		Short:   "Show which build this is",
		Example: "  globalfs version",
		Args:    arguments(),
		Run:     func(command *cobra.Command, _ []string) { fmt.Fprintln(command.OutOrStdout(), versionText()) },
	}
}
