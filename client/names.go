package client

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"os"
	"syscall"

	"globalfs/internal/clientcore"
	"globalfs/metareplica/namespace"
	"globalfs/partition/cue"
)

func (c *Client) create(ctx context.Context, path string, inode clientcore.NewInode) error {
	k := begin(ctx)
	at, err := c.named(&k, path, syscall.EEXIST)
	if err = cmp.Or(err, at.checkNew(inode.Mode)); err == nil {
		_, err = c.core.Create(k.ctx, c.caller, at.dir, at.name, inode)
	}
	return k.end(err)
}

// Mkdir makes a directory.
func (c *Client) Mkdir(ctx context.Context, name string, mode fs.FileMode) error {
	return pathError("mkdir", name, c.create(ctx, name, clientcore.NewInode{Mode: syscall.S_IFDIR | permissionsOf(mode)}))
}

// Symlink makes name a symbolic link to target.
func (c *Client) Symlink(ctx context.Context, target, name string) error {
	return linkError("symlink", target, name, c.create(ctx, name, clientcore.NewInode{Mode: syscall.S_IFLNK, Target: target}))
}

// Readlink returns the target of a symbolic link.
func (c *Client) Readlink(ctx context.Context, name string) (string, error) {
	k := begin(ctx)
	attr, err := c.existing(&k, name, look)
	if err = k.end(err); err == nil && namespace.Type(attr.Inode) != syscall.S_IFLNK {
		err = syscall.EINVAL
	}
	if err != nil {
		return "", pathError("readlink", name, err)
	}
	return namespace.ExtraOf(attr.Inode).Target, nil
}

// Link gives a file another name. It fails with syscall.EXDEV if that would be in another partition.
func (c *Client) Link(ctx context.Context, oldPath, newPath string) error {
	k := begin(ctx)
	file, err := c.existing(&k, oldPath, look)
	var at place
	if err == nil {
		at, err = c.namedNext(&k, newPath, syscall.EEXIST)
	}
	if err = cmp.Or(err, at.checkNew(syscall.S_IFREG)); err == nil {
		_, err = c.core.Link(k.ctx, c.caller, file.Ref(), at.dir, at.name)
	}
	return linkError("link", oldPath, newPath, k.end(err))
}

// Remove removes a file or an empty directory.
func (c *Client) Remove(ctx context.Context, name string) error {
	k := begin(ctx)
	at, err := c.named(&k, name, syscall.EINVAL)
	if err == nil {
		if err = c.core.Remove(k.ctx, c.caller, at.dir, at.name, at.dirOnly); errors.Is(err, syscall.EISDIR) {
			err = c.core.Remove(k.ctx, c.caller, at.dir, at.name, true)
		}
	}
	return pathError("remove", name, k.end(err))
}

// Rename is atomic, also between partitions. It fails with syscall.EXDEV for a tree that can't change
// its partition in one step.
func (c *Client) Rename(ctx context.Context, oldPath, newPath string) error {
	k := begin(ctx)
	from, err := c.named(&k, oldPath, syscall.EBUSY)
	var to place
	if err == nil {
		to, err = c.namedNext(&k, newPath, syscall.EBUSY)
	}
	if err == nil {
		err = checkRename(c.finder(&k), from, to)
	}
	if err == nil {
		err = c.core.Rename(k.ctx, c.caller, clientcore.Renaming{FromDir: from.dir, FromName: from.name, ToDir: to.dir, ToName: to.name})
	}
	return linkError("rename", oldPath, newPath, k.end(err))
}

func linkError(op, oldPath, newPath string, err error) error {
	if err == nil {
		return nil
	}
	return &os.LinkError{Op: op, Old: oldPath, New: newPath, Err: err}
}

// ReadDir returns a directory's entries, sorted by name. Their Info methods use ctx.
func (c *Client) ReadDir(ctx context.Context, name string) (entries []fs.DirEntry, err error) {
	err = c.on(ctx, "readdir", name, func(within context.Context, dir clientcore.Attr) error {
		if err := namespace.CheckAccess(c.caller, dir.Inode, namespace.MayRead); err != nil {
			return err
		}
		c.fetchWhole(within, dir.Ref())
		for after, more := "", true; more; {
			page, err := c.core.List(within, dir.Ref(), after)
			if err != nil {
				return err
			}
			for _, entry := range page.Entries {
				if after = entry.Name; !c.hides(entry) {
					entries = append(entries, &dirEntry{ctx, c, level{page.Dir.Ref(), cue.From(within)}, entry})
				}
			}
			more = page.More
		}
		return nil
	})
	return entries, err
}
