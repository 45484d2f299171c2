// Package whoami is how a client describes itself to the servers, and how operators read that.
// It is the client's own word, so nothing may rest on it.
package whoami

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
)

const (
	maxBytes = 256
	ellipsis = "..."
)

// Description has either a Mountpoint or a Program.
type Description struct {
	Region, Host        string
	Pid                 int
	Mountpoint, Program string
}

// Describe returns this process: as a mount, or without a mountpoint as a program.
func Describe(region, mountpoint string) Description {
	host, _ := os.Hostname() // it is only shown
	d := Description{Region: region, Host: host, Pid: os.Getpid()}
	if mountpoint == "" {
		d.Program = filepath.Base(os.Args[0])
	} else if d.Mountpoint, _ = filepath.Abs(mountpoint); d.Mountpoint == "" {
		d.Mountpoint = mountpoint
	}
	return d
}

// String returns up to 256 bytes, such as "us-west db1 4711 mount /mnt/global". A long path keeps its end.
func (d Description) String() string {
	kind, name := "mount", d.Mountpoint
	if name == "" {
		kind, name = "program", d.Program
	}
	word := func(text string) string { return strings.ReplaceAll(cmp.Or(text[:min(len(text), 64)], "-"), " ", "_") }
	head := fmt.Sprintf("%s %s %d %s ", word(d.Region), word(d.Host), d.Pid, kind)
	if room := maxBytes - len(head); len(name) > room {
		name = ellipsis + name[len(name)-room+len(ellipsis):]
	}
	return head + name
}

// Parse reads what String gave. Any other text is taken for a program's name.
func Parse(text string) Description {
	if words := strings.SplitN(text, " ", 5); len(words) == 5 {
		switch pid, err := strconv.Atoi(words[2]); {
		case err == nil && words[3] == "mount":
			return Description{Region: words[0], Host: words[1], Pid: pid, Mountpoint: words[4]}
		case err == nil && words[3] == "program":
			return Description{Region: words[0], Host: words[1], Pid: pid, Program: words[4]}
		}
	}
	return Description{Program: text}
}
