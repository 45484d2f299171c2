// Package mounthelper reads how mount(8) calls the helper of a file system type. It knows the options
// that all file systems have, and leaves the others to the mount command.
package mounthelper

import (
	"errors"
	"fmt"
	"strings"

	"globalfs/fuseclient/fusedev"
)

// A Call is what mount(8) asks for.
type Call struct {
	Source, Mountpoint string
	// Fake asks for the call to be checked and nothing else, and Sloppy for unknown options to be ignored.
	Fake, Sloppy bool
	Remount      bool
	Limits       fusedev.Limits
	// Options are those that not every file system has, as NAME or NAME=VALUE.
	Options []string
}

// IsName reports whether mount(8) runs a program of that name for GlobalFS. It remounts what
// is not in /etc/fstab under the type in the mount table.
func IsName(program string) bool {
	return program == "mount.globalfs" || program == "mount.fuse.globalfs" || program == "mount.fuseblk.globalfs"
}

// Parse reads "SOURCE MOUNTPOINT [-fnrsvw] [-o OPTIONS] [-t TYPE]".
func Parse(args []string) (Call, error) {
	var c Call
	var operands []string
	for len(args) > 0 {
		arg := args[0]
		args = args[1:]
		switch {
		case !strings.HasPrefix(arg, "-"):
			operands = append(operands, arg)
		case arg != "-o" && arg != "-t":
			if err := c.addSwitches(arg[1:]); err != nil {
				return Call{}, err
			}
		case len(args) == 0:
			return Call{}, fmt.Errorf("%s needs a value", arg)
		default:
			if arg == "-o" {
				c.addOptions(args[0])
			}
			args = args[1:]
		}
	}
	if len(operands) != 2 {
		return Call{}, errors.New("use: mount -t globalfs -o region=REGION CLUSTER-FILE MOUNTPOINT")
	}
	c.Source, c.Mountpoint = operands[0], operands[1]
	return c, nil
}

func (c *Call) addSwitches(letters string) error {
	for _, letter := range letters {
		switch letter {
		case 'f':
			c.Fake = true
		case 's':
			c.Sloppy = true
		case 'r', 'w':
			c.Limits.ReadOnly = letter == 'r'
		case 'n', 'v': // it writes no mtab, and mount(8) says what it has mounted
		case 'N':
			return errors.New(`-N is not supported; run mount in that namespace, with "nsenter --mount"`)
		default:
			return fmt.Errorf("unknown flag -%s; use -f, -n, -r, -s, -v, -w or -o OPTIONS", letters)
		}
	}
	return nil
}
