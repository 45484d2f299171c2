package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"

	"globalfs/fuseclient/control"
	"globalfs/internal/clientcore"
	"globalfs/metareplica/namespace"
)

func publicCommand() *cobra.Command {
	var off bool
	command := &cobra.Command{
		Use:   "public DIR",
		Short: "Declare a directory public, so that its blocks are shared between users and clusters",
		Long: `From now on, what is written below DIR to files that everybody may read is named under a
well-known key. Equal bytes then make one block, whoever writes them, and mounts of different
clusters find them in one --shared-cache. What is there already keeps its names until it is
written again. Any client that can guess such a block's bytes can confirm the guess.

Only root may do this.`,
		Example: "  globalfs public /mnt/global/releases",
		Args:    arguments("DIR"),
		RunE: run(func(_ *cobra.Command, args []string) error {
			if err := control.Get(args[0], control.StatsXattr, &clientcore.Stats{}); err != nil {
				return fmt.Errorf("can't mark %w", err)
			}
			if info, err := os.Stat(args[0]); err != nil || !info.IsDir() {
				return fmt.Errorf("can't mark %q: it is not a directory; give a directory", args[0])
			} else if !off && info.Mode()&unix.S_IROTH == 0 {
				return fmt.Errorf("can't mark %q: its mode keeps others out; run \"chmod o+rx\" on it first", args[0])
			}
			return markTree(args[0], off)
		}),
	}
	command.Flags().BoolVar(&off, "off", false, "withdraw the declaration, for what is written from now on")
	return command
}

// markTree leaves out what is below a closed directory, as inheritance does.
func markTree(dir string, off bool) error {
	return filepath.WalkDir(dir+"/", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && (entry.IsDir() || entry.Type().IsRegular()) {
			err = mark(path, entry, off)
		}
		switch {
		case err == nil, errors.Is(err, fs.ErrNotExist), errors.Is(err, unix.ENODATA):
			return nil
		case errors.Is(err, fs.SkipDir):
			return fs.SkipDir
		case errors.Is(err, unix.EPERM):
			return fmt.Errorf("can't mark %q: only root may; run this as root, on a mount whose certificate allows root", path)
		}
		return fmt.Errorf("can't mark %q: %w; run this again to go on", path, err)
	})
}

func mark(path string, entry fs.DirEntry, off bool) error {
	if off {
		return unix.Lremovexattr(path, namespace.PublicXattr)
	}
	info, err := entry.Info()
	if err != nil {
		return err
	} else if info.IsDir() && info.Mode()&unix.S_IROTH == 0 {
		return fs.SkipDir
	}
	return unix.Lsetxattr(path, namespace.PublicXattr, nil, 0)
}
