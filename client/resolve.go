package client

import (
	"context"
	"errors"
	"io/fs"
	"strings"
	"syscall"

	"globalfs/internal/clientcore"
	"globalfs/internal/cue"
	"globalfs/internal/metareplica/namespace"
)

// Limits of one path, as in Linux.
const (
	maxPathLength = 4095
	maxSymlinks   = 40
)

// place is where a path leads: a name in a directory, and what it names.
type place struct {
	dir     clientcore.Ref
	name    string          // empty if the path ends in the root, ".", ".." or a cue
	attr    clientcore.Attr // its Inode is nil if the name is missing, or was not looked up
	cues    cue.Set
	lastCue string // if the path ends in one
}

// lastStep says what resolve does with a path's last name.
type lastStep int

const (
	leave  lastStep = iota // not even look it up
	look                   // look it up
	follow                 // and follow it if it is a symbolic link
)

// resolve leaves the call under the cues that hold at the path's end.
func (c *Client) resolve(k *call, path string, last lastStep) (place, error) {
	switch {
	case path == "":
		return place{}, syscall.ENOENT
	case len(path) > maxPathLength:
		return place{}, syscall.ENAMETOOLONG
	}
	dirs, links, walk := []level{{dir: clientcore.Root}}, 0, c.core.NewWalk()
	for {
		name, rest, slash := strings.Cut(strings.TrimLeft(path, "/"), "/")
		isLast := strings.Trim(rest, "/") == ""
		if path = rest; name == ".." && len(dirs) > 1 {
			dirs = dirs[:len(dirs)-1]
		}
		here := place{dir: dirs[len(dirs)-1].dir, name: name, cues: dirs[len(dirs)-1].cues}
		var err error
		if c.isCue(name) {
			if here.cues, err = c.core.AddCue(here.cues, name); err != nil {
				return place{}, err
			}
			dirs, here.lastCue = append(dirs, level{here.dir, here.cues}), name
		}
		if k.use(here.cues); name == "" || name == "." || name == ".." || here.lastCue != "" {
			if !isLast {
				continue
			}
			here.name = ""
			here.attr, err = c.core.GetAttr(k.ctx, here.dir)
			return here, err
		}
		if isLast && last == leave {
			return here, nil
		}
		switch here.attr, err = c.searched(walk.Lookup(k.ctx, here.dir, name, onward(rest, last), !isLast)); {
		case isLast && errors.Is(err, syscall.ENOENT):
			return here, nil
		case err != nil:
			return place{}, err
		case namespace.Type(here.attr.Inode) == syscall.S_IFLNK && (slash || last == follow):
			if links++; links > maxSymlinks {
				return place{}, syscall.ELOOP
			}
			if path = namespace.ExtraOf(here.attr.Inode).Target; path[0] == '/' {
				dirs = dirs[:1]
			}
			if slash {
				path += "/" + rest
			}
		case slash && !namespace.IsDir(here.attr.Inode):
			return place{}, syscall.ENOTDIR
		case isLast:
			return here, nil
		default:
			dirs = append(dirs, level{here.attr.Ref(), here.cues})
		}
	}
}

func (c *Client) lookup(ctx context.Context, dirRef clientcore.Ref, name string) (clientcore.Attr, error) {
	return c.searched(c.core.Lookup(ctx, dirRef, name))
}

// onward returns the part of the rest of a path that will be looked up.
func onward(rest string, last lastStep) string {
	if last == leave {
		rest = strings.TrimRight(rest, "/")
		return rest[:strings.LastIndexByte(rest, '/')+1]
	}
	return rest
}

// searched checks that the caller may make a lookup.
func (c *Client) searched(dir, child clientcore.Attr, err error) (clientcore.Attr, error) {
	if dir.Inode != nil {
		if err := namespace.CheckAccess(c.caller, dir.Inode, namespace.MaySearch); err != nil {
			return clientcore.Attr{}, err
		}
	}
	return child, err
}

// existing returns what a path leads to.
func (c *Client) existing(k *call, path string, last lastStep) (clientcore.Attr, error) {
	found, err := c.resolve(k, path, last)
	if err == nil && found.attr.Inode == nil {
		err = syscall.ENOENT
	}
	return found.attr, err
}

// named returns the directory and the name that a path ends in. For a path that ends in no name it returns otherwise.
func (c *Client) named(k *call, path string, otherwise syscall.Errno) (place, error) {
	found, err := c.resolve(k, path, leave)
	switch {
	case err != nil || found.name != "":
		return found, err
	case found.lastCue != "" && otherwise != syscall.EEXIST:
		return found, cue.NotAName(found.lastCue)
	}
	return found, otherwise
}

// namedNext is named for a call's second path. It leaves the call under the cues of both.
func (c *Client) namedNext(k *call, path string, otherwise syscall.Errno) (place, error) {
	first := k.cues
	k.most = first.MaxTime
	found, err := c.named(k, path, otherwise)
	if err == nil {
		k.use(cue.Between(first, found.cues))
	}
	return found, err
}

// on runs an operation on what a path leads to.
func (c *Client) on(ctx context.Context, op, path string, do func(context.Context, clientcore.Attr) error) error {
	k := begin(ctx)
	attr, err := c.existing(&k, path, follow)
	if err == nil {
		err = do(k.ctx, attr)
	}
	return pathError(op, path, k.end(err))
}

func pathError(op, path string, err error) error {
	if err == nil {
		return nil
	}
	return &fs.PathError{Op: op, Path: path, Err: err}
}
