package client

import (
	"cmp"
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"syscall"

	"globalfs/internal/clientcore"
	"globalfs/metareplica/namespace"
	"globalfs/partition/cue"
)

// Open opens a file for reading.
func (c *Client) Open(ctx context.Context, name string) (*File, error) {
	return c.OpenFile(ctx, name, os.O_RDONLY, 0)
}

// OpenFile opens a regular file, or for Stat and Sync a directory. The flags are those of os.OpenFile.
// The file's methods use ctx, as those of the io interfaces take none.
func (c *Client) OpenFile(ctx context.Context, name string, flags int, mode fs.FileMode) (*File, error) {
	k := begin(ctx)
	f, err := c.openFile(&k, name, flags, mode)
	return f, pathError("open", name, k.end(err))
}

func (c *Client) openFile(k *call, name string, flags int, mode fs.FileMode) (*File, error) {
	opened, err := c.open(k, name, flags, mode)
	if err != nil {
		return nil, err
	}
	return &File{ctx: k.parent, cues: k.cues, core: c.core, file: opened, name: name, flags: flags}, nil
}

func (c *Client) open(k *call, name string, flags int, mode fs.FileMode) (*clientcore.File, error) {
	creating := flags&os.O_CREATE != 0
	exclusive, last := creating && flags&os.O_EXCL != 0, follow
	if exclusive {
		last = leave
	}
	for {
		at, err := c.resolve(k, name, last)
		switch {
		case err != nil:
			return nil, err
		case k.slicing && k.cues.Eventual:
			return nil, errEventualTarget // before it is created or emptied
		case creating && at.dirOnly:
			return nil, syscall.EISDIR
		case at.attr.Inode != nil && exclusive:
			return nil, syscall.EEXIST
		case at.attr.Inode != nil:
			return c.openExisting(k.ctx, at.attr, flags)
		case !creating:
			return nil, syscall.ENOENT
		}
		attr, err := c.core.Create(k.ctx, c.caller, at.dir, at.name, clientcore.NewInode{Mode: syscall.S_IFREG | permissionsOf(mode)})
		if err == nil {
			return c.core.OpenCreated(k.ctx, c.caller, attr)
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
	file, attr, err := c.core.OpenFile(ctx, c.caller, attr.Ref())
	if err == nil && flags&os.O_TRUNC != 0 {
		if _, err = file.Truncate(ctx, 0); err != nil {
			return nil, cmp.Or(err, file.Close())
		}
	}
	if err == nil && flags&syscall.O_ACCMODE != os.O_WRONLY {
		file.FetchWhole(ctx, attr)
	}
	return file, err
}

// fetchWhole follows the cue WholeFile for a call that keeps nothing open. It waits while ctx lasts.
func (c *Client) fetchWhole(ctx context.Context, ref clientcore.Ref) {
	cues := cue.From(ctx)
	if cues.MaxTime = 0; !cues.WholeFile || cues.Eventual {
		return
	}
	if file, attr, err := c.core.OpenFile(ctx, c.caller, ref); err == nil {
		file.FetchWhole(cue.With(ctx, cues), attr)
		_ = file.Close() // nothing was written through it
	}
}

// using runs a function on a file that is open for just that long. All of it counts as one call.
func (c *Client) using(ctx context.Context, name string, flags int, mode fs.FileMode, use func(*File) error) error {
	k := begin(ctx)
	defer k.release()
	f, err := c.openFile(&k, name, flags, mode)
	if err != nil {
		return pathError("open", name, k.end(err))
	}
	f.ctx = k.ctx
	return cmp.Or(use(f), f.Close())
}

// ReadFile returns all of a file's bytes.
func (c *Client) ReadFile(ctx context.Context, name string) (data []byte, err error) {
	err = c.using(ctx, name, os.O_RDONLY, 0, func(f *File) (err error) {
		data, err = io.ReadAll(f)
		return err
	})
	return data, err
}

// WriteFile replaces a file's bytes, and creates it with the mode if it is missing. It does not sync.
func (c *Client) WriteFile(ctx context.Context, name string, data []byte, mode fs.FileMode) error {
	return c.using(ctx, name, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, mode, func(f *File) error {
		_, err := f.Write(data)
		return err
	})
}
