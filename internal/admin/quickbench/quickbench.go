// Package quickbench measures a directory of any file system for a few seconds, through ordinary calls.
package quickbench

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"
)

const (
	smallBytes = 1 << 10
	chunkBytes = 1 << 20
	maxFiles   = 20_000
	maxChunks  = 1024
)

// Result is the rate of one kind of work.
type Result struct {
	Name      string  `json:"name"`
	Unit      string  `json:"unit"`
	Count     int     `json:"count"`
	PerSecond float64 `json:"per_second"`
}

type bench struct {
	ctx    context.Context
	dir    string
	length time.Duration
	report func(Result)
	random *rand.ChaCha8
	buffer []byte
}

// Run works in a new directory below parent, which it removes. Each measurement takes about the given time,
// and those that write end with an fsync, which is counted.
func Run(ctx context.Context, parent string, length time.Duration, report func(Result)) (err error) {
	dir, err := os.MkdirTemp(parent, "globalfs-bench-")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	var seed [32]byte
	copy(seed[:], fmt.Sprint(rand.Uint64())) // bytes that an earlier run has stored would not be stored again
	b := &bench{ctx: ctx, dir: dir, length: length, report: report, random: rand.NewChaCha8(seed), buffer: make([]byte, chunkBytes)}
	if err := b.smallFiles(); err != nil {
		return err
	}
	return b.largeFile()
}

// measure repeats a step until the time or the limit is reached, and returns how often.
func (b *bench) measure(name, unit string, limit int, step func(int) error, finish func() error) (count int, err error) {
	start := time.Now()
	for ; err == nil && count < limit && (count == 0 || time.Since(start) < b.length); count++ {
		err = errors.Join(step(count), b.ctx.Err())
	}
	if err == nil && finish != nil {
		err = finish()
	}
	if err == nil {
		b.report(Result{name, unit, count, float64(count) / time.Since(start).Seconds()})
	}
	return count, err
}

func (b *bench) fresh(size int) []byte {
	_, _ = b.random.Read(b.buffer[:size]) // never fails
	return b.buffer[:size]
}

func (b *bench) path(kind string, i int) string { return filepath.Join(b.dir, fmt.Sprint(kind, i)) }

func (b *bench) syncDir() error {
	dir, err := os.Open(b.dir)
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}

func (b *bench) smallFiles() error {
	made, err := b.measure("create 1 KiB", "files", maxFiles, func(i int) error {
		return os.WriteFile(b.path("small", i), b.fresh(smallBytes), 0o600)
	}, b.syncDir)
	if err != nil {
		return err
	}
	if _, err := b.measure("remove", "files", made, func(i int) error { return os.Remove(b.path("small", i)) }, b.syncDir); err != nil {
		return err
	}
	_, err = b.measure("create 1 KiB, fsync each", "files", maxFiles, func(i int) error {
		file, err := os.Create(b.path("synced", i))
		if err != nil {
			return err
		}
		_, err = file.Write(b.fresh(smallBytes))
		return errors.Join(err, file.Sync(), file.Close())
	}, nil)
	return err
}

func (b *bench) largeFile() error {
	file, err := os.Create(b.path("large", 0))
	if err != nil {
		return err
	}
	defer file.Close()
	written, err := b.measure("write", "MiB", maxChunks, func(int) error {
		_, err := file.Write(b.fresh(chunkBytes))
		return err
	}, file.Sync)
	if err != nil {
		return err
	}
	if err := unix.Fadvise(int(file.Fd()), 0, 0, unix.FADV_DONTNEED); err != nil {
		return err
	}
	reader := io.NewSectionReader(file, 0, int64(written)*chunkBytes)
	_, err = b.measure("read it back", "MiB", written, func(int) error {
		_, err := io.ReadFull(reader, b.buffer)
		return err
	}, nil)
	return err
}
