package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"syscall"
	"time"

	"globalfs/internal/clientcore"
	"globalfs/metareplica/namespace"
	"globalfs/partition/cue"
)

var (
	errOwnSource      = fmt.Errorf("the file is its own source: %w", syscall.EINVAL)
	errEventualTarget = fmt.Errorf("nothing can be copied by reference under .EventualConsistency; leave that cue out: %w", syscall.ENOTSUP)
)

// Yank returns a handle to length bytes from an offset on, or to as many as the file has. It reads none of them.
// The file must be open for reading. A range of over MaxSliceExtents fails with syscall.E2BIG.
func (f *File) Yank(offset, length int64) (s Slice, err error) {
	err = f.do("yank", os.O_WRONLY, func(ctx context.Context) (err error) {
		s.core, err = f.yank(ctx, offset, length)
		return err
	})
	return s, err
}

func (f *File) yank(ctx context.Context, offset, length int64) (clientcore.Slice, error) {
	for {
		s, attr, err := f.file.Yank(ctx, offset, length)
		switch {
		case err != nil || s.Length >= min(length, attr.Size-offset):
			return s, err
		case len(s.Extents) == MaxSliceExtents:
			return clientcore.Slice{}, clientcore.ErrTooManyExtents
		}
		// The file has shrunk or moved meanwhile.
	}
}

// YankInto is Yank for len(p) bytes, and also reads them: p[:s.Len()] is then just what the Slice stands for.
func (f *File) YankInto(p []byte, offset int64) (s Slice, err error) {
	err = f.do("yank", os.O_WRONLY, func(ctx context.Context) (err error) {
		var missed []namespace.Extent
		for {
			if s.core, err = f.yank(ctx, offset, int64(len(p))); err != nil {
				return err
			}
			// If the range has been overwritten and collected meanwhile, the next yank finds other blocks.
			err = f.core.ReadSlice(ctx, s.core, p[:s.Len()])
			if !errors.Is(err, ErrCollected) || slices.Equal(s.core.Extents, missed) {
				return err
			}
			missed = s.core.Extents
		}
	})
	return s, err
}

// Paste writes slices one after the other at an offset, holes included, as one atomic write that is durable when
// it returns. It moves the bytes only of slices from other partitions, or from files with other cues for durability. If one has been collected, it fails with
// ErrCollected and changes nothing. Pass many slices in one call, which takes as long as a call with one.
//
// Like WriteAt, it leaves the file's offset alone, and fails for a file opened with os.O_APPEND.
func (f *File) Paste(offset int64, pieces ...Slice) error {
	return f.do("paste", os.O_RDONLY, func(ctx context.Context) error {
		if f.flags&os.O_APPEND != 0 {
			return syscall.EINVAL
		}
		return f.file.Paste(ctx, f.file.Opener(), offset, false, coreSlices(pieces)...)
	})
}

// Append is Paste at the file's end, wherever that is when it takes effect. So the appends of many clients
// don't conflict, and each lands whole.
func (f *File) Append(pieces ...Slice) error {
	return f.do("append", os.O_RDONLY, func(ctx context.Context) error {
		return f.file.Paste(ctx, f.file.Opener(), 0, true, coreSlices(pieces)...)
	})
}

func coreSlices(pieces []Slice) []clientcore.Slice {
	inner := make([]clientcore.Slice, len(pieces))
	for i, s := range pieces {
		inner[i] = s.core
	}
	return inner
}

// Punch makes a range a hole, which reads as zeros. The file keeps its size. Blocks that no file has a byte of
// any more are collected. It fails for a file opened with os.O_APPEND.
func (f *File) Punch(offset, length int64) error {
	return f.do("punch", os.O_RDONLY, func(ctx context.Context) (err error) {
		if offset < 0 || length < 0 || f.flags&os.O_APPEND != 0 {
			return syscall.EINVAL
		}
		if length = min(length, namespace.MaxFileSize-offset); length > 0 {
			_, err = f.file.Allocate(ctx, f.file.Opener(), offset, length, true, true)
		}
		return err
	})
}

// Copy replaces the bytes of the file at newPath with those at oldPath, by reference. If that file is missing,
// it is created with the other's permissions. It is otherwise like Concat.
func (c *Client) Copy(ctx context.Context, oldPath, newPath string) error {
	k := begin(ctx)
	source, err := c.existing(&k, oldPath, follow)
	if err = k.end(err); err == nil {
		err = c.Concat(ctx, newPath, []string{oldPath}, fs.FileMode(source.Mode).Perm())
	}
	if failure, found := errors.AsType[*fs.PathError](err); found {
		err = failure.Err
	}
	return linkError("copy", oldPath, newPath, err)
}

// Concat replaces a file's bytes with those of the sources, one after the other, and creates it with the mode if
// it is missing. It works by reference, for files of any size, and is durable when it returns.
// Nothing is changed if a source can't be opened, or is the file itself, which gives syscall.EINVAL.
// Others may see the file empty or partly filled meanwhile.
func (c *Client) Concat(ctx context.Context, name string, sources []string, mode fs.FileMode) error {
	ranges, inos := make([]clientcore.Range, len(sources)), map[namespace.Ino]bool{}
	var most time.Duration
	for i, source := range sources {
		f, err := c.Open(ctx, source)
		if err != nil {
			return err
		}
		defer f.Close()
		if _, err := f.Yank(0, 0); err != nil { // a directory
			return pathError("open", source, errors.Unwrap(err))
		}
		ranges[i], inos[f.file.Ref().Ino] = f.file.Whole(), true
		most = cue.Between(f.cues, cue.Set{MaxTime: most}).MaxTime
	}
	k := begin(ctx)
	k.most, k.slicing = most, true
	f, err := c.openFile(&k, name, os.O_WRONLY|os.O_CREATE, mode)
	if err != nil {
		return pathError("open", name, k.end(err))
	}
	if inos[f.file.Ref().Ino] {
		err = errOwnSource
	} else if _, err = f.file.Truncate(k.ctx, 0); err == nil {
		if _, err = f.file.CopyFrom(k.ctx, f.file.Opener(), 0, ranges...); err == nil {
			err = f.file.Sync(k.ctx) // without any bytes there was no paste
		}
	}
	return pathError("concat", name, cmp.Or(k.end(err), f.file.Close()))
}
