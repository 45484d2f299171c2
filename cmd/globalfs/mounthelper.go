package main

import (
	"errors"
	"fmt"
	"os"
	"os/user"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"globalfs/fuseclient/control"
	"globalfs/fuseclient/fusedev"
	"globalfs/fuseclient/mounthelper"
)

// mountHelperCommand is the program as mount(8) runs it.
func mountHelperCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "mount.globalfs CLUSTER-FILE MOUNTPOINT [-fnrsvw] -o region=REGION[,OPTION...]",
		Short: "Mount the file system for mount(8)",
		Long: `Takes the options that mount(8) has for every file system, and each flag that "globalfs mount --help"
lists as an option of the same name. With -s it ignores unknown options, and with -f it only checks them.`,
		Example: "  mount -t globalfs -o region=eu-west,nosuid /etc/globalfs/cluster.yaml /mnt/global",
		RunE: func(command *cobra.Command, args []string) error {
			if slices.Contains(args, "--help") || slices.Contains(args, "-h") {
				return command.Help()
			}
			call, err := mounthelper.Parse(args)
			if err != nil {
				return err
			}
			return helpMount(call)
		},
		Args:                  cobra.ArbitraryArgs,
		DisableFlagParsing:    true,
		DisableFlagsInUseLine: true,
		SilenceErrors:         true,
		SilenceUsage:          true,
	}
}

func helpMount(call mounthelper.Call) error {
	trial := mountCommand(nil)
	flags := call.Flags(func(name string) bool { return trial.Flags().Lookup(name) != nil })
	if err := trial.ParseFlags(flags); err != nil {
		return err
	}
	switch {
	case call.Remount && call.Fake:
		return nil
	case call.Remount:
		return remount(call, trial)
	case call.Fake:
		return trial.ValidateRequiredFlags()
	}
	if err := restoreEnvironment(); err != nil {
		return failure{err}
	}
	args := slices.Concat([]string{"mount", "--background"}, flags, []string{"--", call.Mountpoint})
	root := rootCommand(args)
	root.SetArgs(args)
	return root.Execute()
}

func remount(call mounthelper.Call, mount *cobra.Command) error {
	if err := fusedev.Remount(call.Mountpoint, call.Limits); err != nil {
		return failure{err}
	}
	// A remount repeats the line of /etc/fstab, so these can't be refused.
	kept := slices.DeleteFunc(call.Options, func(option string) bool {
		name, _, _ := strings.Cut(option, "=")
		return name == "region" || !mount.Flags().Changed(name)
	})
	if len(kept) > 0 {
		fmt.Fprintln(os.Stderr, errorPrefix+oneLine("a remount leaves these as they were mounted: "+strings.Join(kept, ",")))
	}
	if !call.Limits.ReadOnly {
		return nil
	}
	_, err := control.Drain(call.Mountpoint)
	if err != nil {
		return failure{fmt.Errorf("it is read-only, but not all is stored of %w", err)}
	}
	return nil
}

// restoreEnvironment gives back what mount(8) takes from a user other than root, who needs it
// to find fusermount3 and a place for the log.
func restoreEnvironment() (err error) {
	if os.Getenv("PATH") == "" {
		err = os.Setenv("PATH", "/usr/local/bin:/usr/bin:/bin")
	}
	if os.Getenv("HOME") != "" {
		return err
	}
	account, unknown := user.LookupId(strconv.Itoa(os.Geteuid()))
	if unknown != nil {
		return err // the log's place is then an error, unless an option names it
	}
	return errors.Join(err, os.Setenv("HOME", account.HomeDir))
}
