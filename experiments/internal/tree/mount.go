package tree

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"globalfs/experiments/internal/load"
)

// Directory is a flat directory of equally long files on a mount.
type Directory struct {
	Path     string
	FileSize int
	SyncEach bool
	files    int
}

// Fill makes the directory with count files, and syncs it.
func (d *Directory) Fill(ctx context.Context, count int) (load.Throughput, error) {
	if err := os.Mkdir(d.Path, 0o755); err != nil {
		return load.Throughput{}, err
	}
	return load.Timed(count, func() error {
		for range count {
			if err := errors.Join(ctx.Err(), d.add()); err != nil {
				return err
			}
		}
		return Sync(d.Path)
	})
}

// FillFor makes the directory, adds files one by one for the window, syncs it, and checks it.
func (d *Directory) FillFor(ctx context.Context, window time.Duration) (load.Throughput, error) {
	if err := os.Mkdir(d.Path, 0o755); err != nil {
		return load.Throughput{}, err
	}
	adding := load.Load{Workers: 1, Do: func(int) error { return d.add() }, Finish: func() error { return Sync(d.Path) }}
	result, err := adding.Closed(ctx, window)
	if err == nil {
		_, err = d.list(d.Path)
	}
	return result, err
}

func (d *Directory) key(name string) string { return filepath.Base(d.Path) + "/" + name }

func (d *Directory) add() error {
	name := fmt.Sprint("f", d.files)
	file, err := os.OpenFile(filepath.Join(d.Path, name), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	if err != nil {
		return err
	}
	d.files++
	if d.FileSize > 0 {
		_, err = file.Write(Content(d.key(name), d.FileSize))
	}
	if d.SyncEach && err == nil {
		err = file.Sync()
	}
	return errors.Join(err, file.Close())
}

func (d *Directory) list(path string) ([]os.DirEntry, error) {
	entries, err := os.ReadDir(path)
	if err == nil && len(entries) != d.files {
		err = fmt.Errorf("%s has %d files, not %d", path, len(entries), d.files)
	}
	return entries, err
}

// Walk checks every file of the directory as it shows at path, which may be on another mount.
// It returns how long each took.
func (d *Directory) Walk(ctx context.Context, path string) (times []time.Duration, err error) {
	start := time.Now()
	entries, err := d.list(path)
	if err != nil {
		return nil, err
	}
	for _, entry := range entries {
		data, err := os.ReadFile(filepath.Join(path, entry.Name()))
		if err := cmp.Or(ctx.Err(), err, Check(d.key(entry.Name()), d.FileSize, data)); err != nil {
			return nil, err
		}
		times, start = append(times, time.Since(start)), time.Now()
	}
	return times, nil
}

// Sync waits until a directory, and on GlobalFS all that the mount did in its partition, is durable.
func Sync(dir string) error {
	file, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(file.Sync(), file.Close())
}
