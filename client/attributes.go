package client

import (
	"context"
	"io/fs"
	"path"
	"time"

	"globalfs/internal/clientcore"
	"globalfs/internal/wire/metawire"
)

// Stat describes what a path leads to. The Sys method of the result returns a *syscall.Stat_t.
func (c *Client) Stat(ctx context.Context, name string) (fs.FileInfo, error) {
	return c.stat(ctx, "stat", name, follow)
}

// Lstat is Stat, but describes a symbolic link itself.
func (c *Client) Lstat(ctx context.Context, name string) (fs.FileInfo, error) {
	return c.stat(ctx, "lstat", name, look)
}

func (c *Client) stat(ctx context.Context, op, name string, last lastStep) (fs.FileInfo, error) {
	k := begin(ctx)
	attr, err := c.existing(&k, name, last)
	if err = k.end(err); err != nil {
		return nil, pathError(op, name, err)
	}
	return fileInfo{path.Base(name), attr.Inode}, nil
}

func (c *Client) setAttr(ctx context.Context, op, name string, change metawire.SetAttr) error {
	return c.on(ctx, op, name, func(ctx context.Context, attr clientcore.Attr) error {
		_, err := c.core.SetAttr(ctx, c.caller, attr.Ref(), change)
		return err
	})
}

// Chmod sets the permissions, and the set-id and sticky bits.
func (c *Client) Chmod(ctx context.Context, name string, mode fs.FileMode) error {
	return c.setAttr(ctx, "chmod", name, metawire.SetAttr{Mode: new(int32(permissionsOf(mode)))})
}

// Chown sets the owner and the group. An id of -1 stays as it is.
func (c *Client) Chown(ctx context.Context, name string, uid, gid int) error {
	idOf := func(id int) *int32 {
		if id == -1 {
			return nil
		}
		return new(int32(id))
	}
	return c.setAttr(ctx, "chown", name, metawire.SetAttr{UID: idOf(uid), Gid: idOf(gid)})
}

// Chtimes sets the access and modification times. A zero time stays as it is.
func (c *Client) Chtimes(ctx context.Context, name string, atime, mtime time.Time) error {
	timeOf := func(t time.Time) *int64 {
		if t.IsZero() {
			return nil
		}
		return new(int64(t.Sub(time.Unix(0, 0)))) // Sub clamps to what can be stored
	}
	if atime.IsZero() && mtime.IsZero() {
		return c.on(ctx, "chtimes", name, func(context.Context, clientcore.Attr) error { return nil })
	}
	return c.setAttr(ctx, "chtimes", name, metawire.SetAttr{Atime: timeOf(atime), Mtime: timeOf(mtime)})
}

// Truncate sets a file's size.
func (c *Client) Truncate(ctx context.Context, name string, size int64) error {
	return c.setAttr(ctx, "truncate", name, metawire.SetAttr{Size: &size})
}
