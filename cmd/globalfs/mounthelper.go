package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// mount(8) runs the program of this name for the type globalfs.
const mountHelperName = "mount.globalfs"

// What mount(8) acts on itself, or what holds anyway.
var ignoredMountOptions = []string{
	"", "defaults", "rw", "suid", "dev", "exec", "async", "auto", "noauto", "nouser", "nofail", "_netdev", "comment",
	"atime", "noatime", "nodiratime", "relatime",
}

// mountHelperArgs turns "FILE MOUNTPOINT [-fnsv] [-o OPTIONS]" into a call of the mount command.
func mountHelperArgs(args []string) ([]string, error) {
	var operands, flags []string
	for i := 0; i < len(args); i++ {
		switch arg := args[i]; {
		case arg == "-o" && i+1 < len(args):
			i++
			flags = append(flags, flagsOfMountOptions(args[i])...)
		case !strings.HasPrefix(arg, "-"):
			operands = append(operands, arg)
		case strings.Trim(arg, "-nsv") != "":
			return nil, fmt.Errorf("%s does not support %s", mountHelperName, arg)
		}
	}
	if len(operands) != 2 {
		return nil, errors.New("use: mount -t globalfs -o region=REGION CLUSTER-FILE MOUNTPOINT")
	}
	return slices.Concat([]string{"mount", "--background", "--config", operands[0], "--source", operands[0]}, flags, []string{"--", operands[1]}), nil
}

// flagsOfMountOptions takes each option for the flag of the same name.
func flagsOfMountOptions(options string) (flags []string) {
	for option := range strings.SplitSeq(options, ",") {
		switch name, _, _ := strings.Cut(option, "="); {
		case slices.Contains(ignoredMountOptions, name), strings.HasPrefix(name, "x-"):
		case name == "ro":
			flags = append(flags, "--read-only")
		default:
			flags = append(flags, "--"+option)
		}
	}
	return flags
}
