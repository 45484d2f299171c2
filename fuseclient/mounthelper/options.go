package mounthelper

import (
	"slices"
	"strings"

	"globalfs/fuseclient/fusedev"
)

var ignored = slices.Concat(
	// Mount(8) acts on these itself. For user, users, owner and group it has added nosuid, nodev and noexec as they ask.
	[]string{"", "defaults", "auto", "noauto", "nofail", "_netdev", "comment", "helper", "uhelper"},
	[]string{"user", "nouser", "users", "nousers", "owner", "noowner", "group", "nogroup"},
	// Reads never move access times, and other times are stored with the update that moves them.
	[]string{"atime", "noatime", "diratime", "nodiratime", "relatime", "norelatime", "nostrictatime", "lazytime", "nolazytime"},
	// These hold anyway, or mean nothing to FUSE.
	[]string{"default_permissions", "nonempty", "nomand", "iversion", "noiversion", "silent", "loud", "seclabel"},
)

// fromTable is what a remount repeats of the mount table.
var fromTable = []string{"user_id", "group_id", "max_read", "blksize"}

// A limit is set by an option and cleared by its opposite. The last of them counts.
type limit struct {
	on, off string
	flag    string // of the mount command
	value   *bool
}

func limitsIn(l *fusedev.Limits) []limit {
	return []limit{
		{"ro", "rw", "read-only", &l.ReadOnly},
		{"nosuid", "suid", "nosuid", &l.NoSuid},
		{"nodev", "dev", "nodev", &l.NoDev},
		{"noexec", "exec", "noexec", &l.NoExec},
		{"nosymfollow", "symfollow", "nosymfollow", &l.NoSymfollow},
		{"sync", "async", "sync", &l.Sync},
		{"dirsync", "nodirsync", "dirsync", &l.DirSync},
		{"allow_other", "noallow_other", "allow-other", &l.AllowOther},
	}
}

func (c *Call) addOptions(list string) {
	for _, option := range split(list) {
		c.addOption(option)
	}
}

func (c *Call) addOption(option string) {
	for _, l := range limitsIn(&c.Limits) {
		if option == l.on || option == l.off || option == l.flag {
			*l.value = option != l.off
			return
		}
	}
	name := nameOf(option)
	switch {
	case option == "remount":
		c.Remount = true
	case slices.Contains(ignored, name), strings.HasPrefix(name, "x-"), strings.HasPrefix(name, "X-"):
	default:
		c.Options = append(c.Options, option)
	}
}

// split cuts at the commas outside double quotes, and drops the quotes.
func split(list string) []string {
	options := []string{""}
	for i, part := range strings.Split(list, `"`) {
		pieces := []string{part}
		if quoted := i%2 == 1; !quoted {
			pieces = strings.Split(part, ",")
		}
		options[len(options)-1] += pieces[0]
		options = append(options, pieces[1:]...)
	}
	return options
}

func nameOf(option string) string {
	name, _, _ := strings.Cut(option, "=")
	return name
}

// Flags returns the call's flags for the mount command, in which each of the Options is the flag of its name.
func (c Call) Flags(isFlag func(name string) bool) []string {
	flags := []string{"--config=" + c.Source, "--source=" + c.Source}
	for _, l := range limitsIn(&c.Limits) {
		if *l.value {
			flags = append(flags, "--"+l.flag)
		}
	}
	for _, option := range c.Options {
		name := nameOf(option)
		dropped := c.Sloppy && !isFlag(name) || c.Remount && slices.Contains(fromTable, name)
		if !dropped {
			flags = append(flags, "--"+option)
		}
	}
	return flags
}
