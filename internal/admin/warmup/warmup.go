// Package warmup fills a mount's cache by reading through it, with the permissions and the cues of any other reader.
package warmup

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"syscall"

	"github.com/dustin/go-humanize"
	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"
)

const (
	readers  = 16
	readSize = 1 << 20
)

// Progress says how much has been read.
type Progress struct{ Bytes, TotalBytes, Files, TotalFiles int64 }

// Fraction is from 0 to 1, also if files have grown meanwhile.
func (p Progress) Fraction() float64 { return min(1, float64(p.Bytes)/float64(max(1, p.TotalBytes))) }

var buffers = sync.Pool{New: func() any { return new([readSize]byte) }}

// Run reads a file, or the files of a tree, unless they have more bytes than the cache's capacity.
// It follows no link but the path itself. It goes on past what it may not read, and then fails.
func Run(ctx context.Context, path string, capacity int64, show func(Progress)) (Progress, error) {
	r := &run{show: show}
	if info, err := os.Stat(path); err != nil {
		return r.progress, err
	} else if info.IsDir() {
		path += "/" // which follows a link
	} else if path, err = filepath.EvalSymlinks(path); err != nil {
		return r.progress, err
	}
	// Walking twice takes no memory for the names.
	walk(ctx, path, func(error) {}, func(_ string, entry fs.DirEntry) {
		if info, err := entry.Info(); err == nil {
			r.note(func(p *Progress) { p.TotalFiles, p.TotalBytes = p.TotalFiles+1, p.TotalBytes+storedBytes(info) })
		}
	})
	if total := r.progress.TotalBytes; total > capacity {
		return r.progress, fmt.Errorf("%q has %s, and the mount's cache holds %s; warm up a part of it, or mount with a larger --disk-cache and a --cache-dir",
			path, humanize.IBytes(uint64(total)), humanize.IBytes(uint64(capacity)))
	}
	var reading errgroup.Group
	reading.SetLimit(readers)
	walk(ctx, path, r.fail, func(file string, _ fs.DirEntry) {
		reading.Go(func() error {
			r.fail(r.read(ctx, file))
			return nil
		})
	})
	_ = reading.Wait()
	switch {
	case ctx.Err() != nil:
		return r.progress, errors.New("the warm-up was interrupted; run it again to go on")
	case r.failures > 0:
		return r.progress, fmt.Errorf("%d files or directories could not be read, and the rest is cached; the first: %w", r.failures, r.firstFailure)
	}
	return r.progress, nil
}

// storedBytes leaves out holes.
func storedBytes(info fs.FileInfo) int64 {
	return min(info.Size(), info.Sys().(*syscall.Stat_t).Blocks*512)
}

func walk(ctx context.Context, path string, fail func(error), visit func(string, fs.DirEntry)) {
	_ = filepath.WalkDir(path, func(file string, entry fs.DirEntry, err error) error {
		if err != nil {
			fail(err)
		} else if entry.Type().IsRegular() {
			visit(file, entry)
		}
		return ctx.Err()
	})
}

type run struct {
	show func(Progress)

	mu           sync.Mutex
	progress     Progress
	failures     int
	firstFailure error
}

func (r *run) note(change func(*Progress)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	change(&r.progress)
	r.show(r.progress)
}

// fail passes over what has been deleted meanwhile.
func (r *run) fail(err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		if r.failures++; r.failures == 1 {
			r.firstFailure = err
		}
	}
}

// read goes past the kernel's pages, which might hide that the mount lacks a block, and skips holes.
func (r *run) read(ctx context.Context, path string) error {
	file, err := os.OpenFile(path, os.O_RDONLY|syscall.O_DIRECT|syscall.O_NOFOLLOW, 0)
	if err != nil {
		return err
	}
	defer file.Close()
	buffer := buffers.Get().(*[readSize]byte)
	defer buffers.Put(buffer)
	info, err := file.Stat()
	if err != nil {
		return err
	}
	offset, end := int64(0), info.Size()
	if storedBytes(info) < end {
		end = 0
	}
	for err == nil && offset < info.Size() && ctx.Err() == nil {
		if offset < end {
			var n int
			n, err = file.ReadAt(buffer[:min(readSize, end-offset)], offset)
			offset += int64(n)
			r.note(func(p *Progress) { p.Bytes += int64(n) })
		} else if offset, err = file.Seek(offset, unix.SEEK_DATA); err == nil {
			end, err = file.Seek(offset, unix.SEEK_HOLE)
		}
	}
	if err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, syscall.ENXIO) {
		return err
	}
	r.note(func(p *Progress) { p.Files++ })
	return nil
}
