package client

import (
	"context"
	"io/fs"
	"syscall"

	"globalfs/internal/clientcore"
	"globalfs/metareplica/namespace"
	"globalfs/partition/cue"
)

// callFinder is the finder of a Client's call.
type callFinder struct {
	*call
	client *Client
	walk   *clientcore.Walk
}

func (c *Client) finder(k *call) finder { return &callFinder{k, c, c.core.NewWalk()} }

func (f *callFinder) addCue(cues cue.Set, name string) (cue.Set, error) {
	return f.client.core.AddCue(cues, name)
}

func (f *callFinder) find(at *place, rest string, isLast bool) error {
	attr, err := f.client.searched(f.walk.Lookup(f.ctx, at.dir, at.name, rest, !isLast))
	if err == nil {
		at.attr, at.found = attr, clientcore.Found{Ref: attr.Ref(), Type: namespace.Type(attr.Inode)}
	}
	return err
}

func (*callFinder) target(link *place) (string, error) {
	return namespace.ExtraOf(link.attr.Inode).Target, nil
}

// resolve leaves the call under the cues that hold at the path's end.
func (c *Client) resolve(k *call, path string, last lastStep) (place, error) {
	at, err := c.walk(c.finder(k), path, last)
	if err == nil && at.name == "" {
		at.attr, err = c.core.GetAttr(k.ctx, at.dir)
	}
	return at, err
}

func (c *Client) lookup(ctx context.Context, dirRef clientcore.Ref, name string) (clientcore.Attr, error) {
	return c.searched(c.core.Lookup(ctx, dirRef, name))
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
	if err != nil {
		return found, err
	}
	return found, found.checkName(otherwise)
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
