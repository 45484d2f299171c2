package client

import (
	"errors"
	"strings"
	"syscall"

	"globalfs/internal/clientcore"
	"globalfs/partition/cue"
)

// Limits of one path, as in Linux.
const (
	maxPathLength = 4095
	maxSymlinks   = 40
)

// place is where a path leads: a name in a directory, and what it names.
type place struct {
	dir     clientcore.Ref
	name    string           // empty if the path ends in the root, ".", ".." or a cue
	dirOnly bool             // a slash follows the name
	found   clientcore.Found // its Type is 0 if the name is missing, or was not looked up
	attr    clientcore.Attr  // of what was found, outside a transaction
	cues    cue.Set
	lastCue string // if the path ends in one
}

// lastStep says what a walk does with a path's last name.
type lastStep int

const (
	leave  lastStep = iota // not even look it up
	look                   // look it up
	follow                 // and follow it if it is a symbolic link
)

// finder looks up the names of a path, for a call of a Client or of a transaction.
type finder interface {
	addCue(cues cue.Set, name string) (cue.Set, error)
	use(cues cue.Set)
	// find fills in what a name leads to. The names in rest will be looked up next.
	find(at *place, rest string, isLast bool) error
	target(link *place) (string, error)
}

// walk leaves the finder under the cues that hold at the path's end.
func (c *Client) walk(f finder, path string, last lastStep) (place, error) {
	switch {
	case path == "":
		return place{}, syscall.ENOENT
	case len(path) > maxPathLength:
		return place{}, syscall.ENAMETOOLONG
	}
	dirs, links := []level{{dir: clientcore.Root}}, 0
	for here := new(place); ; {
		name, rest, slash := strings.Cut(strings.TrimLeft(path, "/"), "/")
		isLast := strings.Trim(rest, "/") == ""
		if path = rest; name == ".." && len(dirs) > 1 {
			dirs = dirs[:len(dirs)-1]
		}
		*here = place{dir: dirs[len(dirs)-1].dir, name: name, dirOnly: slash, cues: dirs[len(dirs)-1].cues}
		var err error
		if c.isCue(name) {
			if here.cues, err = f.addCue(here.cues, name); err != nil {
				return place{}, err
			}
			dirs, here.lastCue = append(dirs, level{here.dir, here.cues}), name
		}
		if f.use(here.cues); name == "" || name == "." || name == ".." || here.lastCue != "" {
			if !isLast {
				continue
			}
			here.name, here.found = "", clientcore.Found{Ref: here.dir, Type: syscall.S_IFDIR}
			return *here, nil
		}
		if isLast && last == leave {
			return *here, nil
		}
		switch err = f.find(here, onward(rest, last), isLast); {
		case isLast && errors.Is(err, syscall.ENOENT):
			return *here, nil
		case err != nil:
			return place{}, err
		case here.found.Type == syscall.S_IFLNK && (slash || last == follow):
			if links++; links > maxSymlinks {
				return place{}, syscall.ELOOP
			}
			if path, err = f.target(here); err != nil {
				return place{}, err
			} else if strings.HasPrefix(path, "/") {
				dirs = dirs[:1]
			}
			if slash {
				path += "/" + rest
			}
		case slash && here.found.Type != syscall.S_IFDIR:
			return place{}, syscall.ENOTDIR
		case isLast:
			return *here, nil
		default:
			dirs = append(dirs, level{here.found.Ref, here.cues})
		}
	}
}

// onward returns the part of the rest of a path that will be looked up.
func onward(rest string, last lastStep) string {
	if last == leave {
		rest = strings.TrimRight(rest, "/")
		return rest[:strings.LastIndexByte(rest, '/')+1]
	}
	return rest
}

// checkName fails if the path ends in no name: with otherwise, unless there is more to say.
func (at *place) checkName(otherwise syscall.Errno) error {
	switch {
	case at.name != "":
		return nil
	case at.lastCue != "" && otherwise != syscall.EEXIST:
		return cue.NotAName(at.lastCue)
	}
	return otherwise
}

// checkNew fails if a file of a mode can't be made there.
func (at *place) checkNew(mode uint32) error {
	if at.dirOnly && mode&syscall.S_IFMT != syscall.S_IFDIR {
		return syscall.ENOENT
	}
	return nil
}

// checkRename fails if a path ends in a slash, and what is renamed is no directory.
func checkRename(f finder, from, to place) error {
	if !from.dirOnly && !to.dirOnly {
		return nil
	}
	err := f.find(&from, "", true)
	if err == nil && from.found.Type != syscall.S_IFDIR {
		return syscall.ENOTDIR
	}
	return err
}
