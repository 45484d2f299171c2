package client

import (
	"context"
	"io"
	"io/fs"
	"os"
	"path"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"

	"globalfs/internal/clientcore"
	"globalfs/partition/cue"
)

// File is an open file. It keeps its bytes when its name is removed. It is safe for concurrent use.
type File struct {
	ctx    context.Context
	cues   cue.Set
	core   *clientcore.Client
	file   *clientcore.File
	name   string
	flags  int
	closed atomic.Bool

	mu     sync.Mutex // guards offset
	offset int64
}

var _ interface {
	fs.File
	io.ReadWriteSeeker
	io.ReaderAt
	io.WriterAt
} = (*File)(nil)

// Name returns the path that the file was opened by.
func (f *File) Name() string { return f.name }

const anyAccess = -1

// do runs an operation that a file opened with the excluded access mode can't.
func (f *File) do(op string, excluded int, operation func(context.Context) error) error {
	switch {
	case f.closed.Load():
		return pathError(op, f.name, fs.ErrClosed)
	case f.flags&syscall.O_ACCMODE == excluded:
		return pathError(op, f.name, syscall.EBADF)
	}
	k := begin(f.ctx)
	k.use(f.cues)
	return pathError(op, f.name, k.end(operation(k.ctx)))
}

// ReadAt implements io.ReaderAt.
func (f *File) ReadAt(p []byte, offset int64) (n int, err error) {
	err = f.do("read", os.O_WRONLY, func(ctx context.Context) (err error) {
		if offset < 0 {
			return syscall.EINVAL
		}
		n, _, err = f.file.ReadAt(ctx, p, offset, clientcore.AnyVersion)
		return err
	})
	if err == nil && n < len(p) {
		err = io.EOF
	}
	return n, err
}

// Read implements io.Reader.
func (f *File) Read(p []byte) (int, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	n, err := f.ReadAt(p, f.offset)
	f.offset += int64(n)
	return n, err
}

// WriteAt implements io.WriterAt. It fails for a file opened with os.O_APPEND.
func (f *File) WriteAt(p []byte, offset int64) (int, error) {
	if f.flags&os.O_APPEND != 0 {
		return 0, pathError("write", f.name, syscall.EINVAL)
	}
	return f.write(p, &offset)
}

// Write implements io.Writer. With os.O_APPEND, each MiB of it lands whole at the end.
func (f *File) Write(p []byte) (int, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.write(p, &f.offset)
}

func (f *File) write(p []byte, offset *int64) (n int, err error) {
	atEnd := f.flags&os.O_APPEND != 0
	err = f.do("write", os.O_RDONLY, func(ctx context.Context) error {
		for piece := range slices.Chunk(p, clientcore.MaxWrite) {
			attr, err := f.file.Write(ctx, piece, *offset, atEnd)
			if err != nil {
				return err
			}
			if n, *offset = n+len(piece), *offset+int64(len(piece)); atEnd {
				*offset = attr.Size
			}
		}
		if f.flags&os.O_SYNC != 0 {
			return f.file.Sync(ctx)
		}
		return nil
	})
	return n, err
}

// Seek implements io.Seeker.
func (f *File) Seek(offset int64, whence int) (int64, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	err := f.do("seek", anyAccess, func(ctx context.Context) error {
		switch whence {
		case io.SeekStart:
		case io.SeekCurrent:
			offset += f.offset
		case io.SeekEnd:
			attr, err := f.core.GetAttr(ctx, f.file.Ref())
			if err != nil {
				return err
			}
			offset += attr.Size
		default:
			return syscall.EINVAL
		}
		if offset < 0 {
			return syscall.EINVAL
		}
		f.offset = offset
		return nil
	})
	return f.offset, err
}

// Truncate sets the file's size.
func (f *File) Truncate(size int64) error {
	return f.do("truncate", os.O_RDONLY, func(ctx context.Context) error {
		_, err := f.file.Truncate(ctx, size)
		return err
	})
}

// Stat describes the file.
func (f *File) Stat() (info fs.FileInfo, err error) {
	err = f.do("stat", anyAccess, func(ctx context.Context) error {
		attr, err := f.core.GetAttr(ctx, f.file.Ref())
		if err == nil {
			info = fileInfo{path.Base(f.name), attr.Inode}
		}
		return err
	})
	return info, err
}

// Sync returns when the file, and all that this client did in its partition before, is durable.
func (f *File) Sync() error {
	return f.do("sync", anyAccess, func(ctx context.Context) error { return f.file.Sync(ctx) })
}

// Close does not sync. It reports a loss of the file's updates if one is known by then.
func (f *File) Close() error {
	if f.closed.Swap(true) {
		return pathError("close", f.name, fs.ErrClosed)
	}
	return pathError("close", f.name, f.file.Close())
}
