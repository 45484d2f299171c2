package client

import (
	"cmp"
	"context"
	"errors"
	"io"
	"io/fs"
	"syscall"
)

// FS returns the tree below a directory as an fs.FS, whose calls use ctx. It is also an fs.ReadDirFS, fs.ReadFileFS,
// fs.ReadLinkFS, fs.StatFS and fs.SubFS, and its regular files are *File. As with os.DirFS, a symbolic link
// may lead out of the tree.
func (c *Client) FS(ctx context.Context, dir string) fs.FS { return &tree{ctx, c, dir} }

type tree struct {
	ctx    context.Context
	client *Client
	dir    string
}

var _ interface {
	fs.ReadDirFS
	fs.ReadFileFS
	fs.ReadLinkFS
	fs.StatFS
	fs.SubFS
} = (*tree)(nil)

// within makes a call for a name of the tree, and has its error tell of that name.
func within[T any](t *tree, op, name string, call func(context.Context, string) (T, error)) (result T, err error) {
	if !fs.ValidPath(name) {
		return result, pathError(op, name, fs.ErrInvalid)
	}
	result, err = call(t.ctx, t.dir+"/"+name)
	if failure, found := errors.AsType[*fs.PathError](err); found {
		err = pathError(failure.Op, name, failure.Err)
	}
	return result, err
}

func (t *tree) Open(name string) (fs.File, error) {
	return within(t, "open", name, func(ctx context.Context, whole string) (fs.File, error) {
		f, err := t.client.Open(ctx, whole)
		if err != nil {
			return nil, err
		}
		f.name = name
		info, err := f.Stat()
		switch {
		case err != nil:
			return nil, cmp.Or(err, f.Close())
		case info.IsDir():
			return &openDir{file: f, client: t.client}, nil
		}
		return f, nil
	})
}

func (t *tree) ReadDir(name string) ([]fs.DirEntry, error) {
	return within(t, "readdir", name, t.client.ReadDir)
}

func (t *tree) ReadFile(name string) ([]byte, error) {
	return within(t, "open", name, t.client.ReadFile)
}

func (t *tree) ReadLink(name string) (string, error) {
	return within(t, "readlink", name, t.client.Readlink)
}

func (t *tree) Stat(name string) (fs.FileInfo, error) { return within(t, "stat", name, t.client.Stat) }

func (t *tree) Lstat(name string) (fs.FileInfo, error) {
	return within(t, "lstat", name, t.client.Lstat)
}

func (t *tree) Sub(dir string) (fs.FS, error) {
	return within(t, "sub", dir, func(ctx context.Context, whole string) (fs.FS, error) { return t.client.FS(ctx, whole), nil })
}

// openDir is an fs.ReadDirFile. It has one page of entries in memory.
type openDir struct {
	file   *File
	client *Client
	page   []fs.DirEntry
	after  string
	ended  bool
}

func (d *openDir) Stat() (fs.FileInfo, error) { return d.file.Stat() }
func (d *openDir) Close() error               { return d.file.Close() }

func (d *openDir) Read([]byte) (int, error) {
	return 0, d.file.do("read", anyAccess, func(context.Context) error { return syscall.EISDIR })
}

func (d *openDir) ReadDir(n int) (entries []fs.DirEntry, err error) {
	f := d.file
	err = f.do("readdir", anyAccess, func(ctx context.Context) error {
		for !d.ended && (n <= 0 || len(d.page) < n) {
			page, err := f.core.List(ctx, f.file.Ref(), d.after)
			if err != nil {
				return err
			}
			for _, entry := range page.Entries {
				if d.after = entry.Name; !d.client.hides(entry) {
					d.page = append(d.page, &dirEntry{f.ctx, d.client, level{page.Dir.Ref(), f.cues}, entry})
				}
			}
			d.ended = !page.More
		}
		return nil
	})
	count := len(d.page)
	switch {
	case err != nil:
		return nil, err
	case n > 0 && count == 0:
		return nil, io.EOF
	case n > 0:
		count = min(count, n)
	}
	entries, d.page = d.page[:count:count], d.page[count:]
	return entries, nil
}
