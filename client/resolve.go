package client

import (
	"context"
	"errors"
	"io/fs"
	"strings"
	"syscall"

	"globalfs/internal/clientcore"
	"globalfs/internal/metareplica/namespace"
)

// Limits of one path, as in Linux.
const (
	maxPathLength = 4095
	maxSymlinks   = 40
)

// place is where a path leads: a name in a directory, and what it names.
type place struct {
	dir  clientcore.Ref
	name string          // empty if the path ends in the root, "." or ".."
	attr clientcore.Attr // its Inode is nil if the name is missing, or was not looked up
}

// lastStep says what resolve does with a path's last name.
type lastStep int

const (
	leave  lastStep = iota // not even look it up
	look                   // look it up
	follow                 // and follow it if it is a symbolic link
)

func (c *Client) resolve(ctx context.Context, path string, last lastStep) (place, error) {
	switch {
	case path == "":
		return place{}, syscall.ENOENT
	case len(path) > maxPathLength:
		return place{}, syscall.ENAMETOOLONG
	}
	dirs, links, walk := []clientcore.Ref{clientcore.Root}, 0, c.core.NewWalk()
	for {
		name, rest, slash := strings.Cut(strings.TrimLeft(path, "/"), "/")
		isLast := strings.Trim(rest, "/") == ""
		if path = rest; name == ".." && len(dirs) > 1 {
			dirs = dirs[:len(dirs)-1]
		}
		here := place{dir: dirs[len(dirs)-1], name: name}
		if name == "" || name == "." || name == ".." {
			if !isLast {
				continue
			}
			attr, err := c.core.GetAttr(ctx, here.dir)
			return place{attr: attr}, err
		}
		if isLast && last == leave {
			return here, nil
		}
		var err error
		switch here.attr, err = c.searched(walk.Lookup(ctx, here.dir, name, onward(rest, last), !isLast)); {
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
			dirs = append(dirs, here.attr.Ref())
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
func (c *Client) existing(ctx context.Context, path string, last lastStep) (clientcore.Attr, error) {
	found, err := c.resolve(ctx, path, last)
	if err == nil && found.attr.Inode == nil {
		err = syscall.ENOENT
	}
	return found.attr, err
}

// named returns the directory and the name that a path ends in. For a path that ends in no name it returns otherwise.
func (c *Client) named(ctx context.Context, path string, otherwise syscall.Errno) (place, error) {
	found, err := c.resolve(ctx, path, leave)
	if err == nil && found.name == "" {
		err = otherwise
	}
	return found, err
}

// on runs an operation on what a path leads to.
func (c *Client) on(ctx context.Context, op, path string, do func(clientcore.Attr) error) error {
	attr, err := c.existing(ctx, path, follow)
	if err == nil {
		err = do(attr)
	}
	return pathError(op, path, err)
}

func pathError(op, path string, err error) error {
	if err == nil {
		return nil
	}
	return &fs.PathError{Op: op, Path: path, Err: err}
}
