package client

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"syscall"

	"globalfs/internal/clientcore"
	"globalfs/internal/metareplica/namespace"
)

// Open opens a file for reading.
func (c *Client) Open(ctx context.Context, name string) (*File, error) {
	return c.OpenFile(ctx, name, os.O_RDONLY, 0)
}

// OpenFile opens a regular file, or for Stat and Sync a directory. The flags are those of os.OpenFile.
// The file's methods use ctx, as those of the io interfaces take none.
func (c *Client) OpenFile(ctx context.Context, name string, flags int, mode fs.FileMode) (*File, error) {
	opened, err := c.open(ctx, name, flags, mode)
	if err != nil {
		return nil, pathError("open", name, err)
	}
	return &File{ctx: ctx, core: c.core, file: opened, name: name, flags: flags}, nil
}

func (c *Client) open(ctx context.Context, name string, flags int, mode fs.FileMode) (*clientcore.File, error) {
	creating := flags&os.O_CREATE != 0
	exclusive, last := creating && flags&os.O_EXCL != 0, follow
	if exclusive {
		last = leave
	}
	for {
		at, err := c.resolve(ctx, name, last)
		switch {
		case err != nil:
			return nil, err
		case at.attr.Inode != nil && exclusive:
			return nil, syscall.EEXIST
		case at.attr.Inode != nil:
			return c.openExisting(ctx, at.attr, flags)
		case !creating:
			return nil, syscall.ENOENT
		}
		attr, err := c.core.Create(ctx, c.caller, at.dir, at.name, clientcore.NewInode{Mode: syscall.S_IFREG | permissionsOf(mode)})
		if err == nil {
			return c.core.OpenCreated(ctx, c.caller, attr)
		}
		if exclusive || !errors.Is(err, syscall.EEXIST) {
			return nil, err
		}
	}
}

func (c *Client) openExisting(ctx context.Context, attr clientcore.Attr, flags int) (*clientcore.File, error) {
	wanted := namespace.AccessToOpen(flags)
	switch err := namespace.CheckAccess(c.caller, attr.Inode, wanted); {
	case namespace.IsDir(attr.Inode) && wanted != namespace.MayRead:
		return nil, syscall.EISDIR
	case !namespace.IsDir(attr.Inode) && !namespace.IsRegular(attr.Inode):
		return nil, syscall.ENXIO
	case err != nil:
		return nil, err
	}
	file, _, err := c.core.OpenFile(ctx, c.caller, attr.Ref())
	if err == nil && flags&os.O_TRUNC != 0 {
		if _, err = file.Truncate(ctx, 0); err != nil {
			return nil, errors.Join(err, file.Close())
		}
	}
	return file, err
}

// ReadFile returns all of a file's bytes.
func (c *Client) ReadFile(ctx context.Context, name string) ([]byte, error) {
	f, err := c.Open(ctx, name)
	if err != nil {
		return nil, err
	}
	data, err := io.ReadAll(f)
	return data, errors.Join(err, f.Close())
}

// WriteFile replaces a file's bytes, and creates it with the mode if it is missing. It does not sync.
func (c *Client) WriteFile(ctx context.Context, name string, data []byte, mode fs.FileMode) error {
	f, err := c.OpenFile(ctx, name, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, mode)
	if err != nil {
		return err
	}
	_, err = f.Write(data)
	return errors.Join(err, f.Close())
}
