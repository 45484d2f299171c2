package tree

import (
	"context"
	"errors"
	"fmt"
	"os"
	"sync/atomic"
	"time"

	"globalfs/client"
	"globalfs/experiments/internal/load"
)

// Create makes a new file, whose path is the key of its content.
func Create(ctx context.Context, c *client.Client, path string, size int) error {
	file, err := c.OpenFile(ctx, path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	if err != nil {
		return err
	}
	if size > 0 {
		_, err = file.Write(Content(path, size))
	}
	return errors.Join(err, file.Close())
}

// Verify reads a file that Create made.
func Verify(ctx context.Context, c *client.Client, path string, size int) error {
	data, err := c.ReadFile(ctx, path)
	if err != nil {
		return err
	}
	return Check(path, size, data)
}

// Commit waits until all that the client did in a directory's partition is durable.
func Commit(ctx context.Context, c *client.Client, dir string) error {
	file, err := c.Open(ctx, dir)
	if err != nil {
		return err
	}
	return errors.Join(file.Sync(), file.Close())
}

// Creator adds numbered files to an existing directory. It is safe for concurrent use.
type Creator struct {
	Client   *client.Client
	Dir      string
	FileSize int
	files    atomic.Int64
}

func (c *Creator) path(number int64) string { return fmt.Sprint(c.Dir, "/f", number) }

// Add makes one more file.
func (c *Creator) Add(ctx context.Context) error {
	return Create(ctx, c.Client, c.path(c.files.Add(1)), c.FileSize)
}

// AddFor lets workers add files for the window, and commits them.
func (c *Creator) AddFor(ctx context.Context, workers int, window time.Duration) (load.Throughput, error) {
	return load.Load{
		Workers: workers,
		Do:      func(int) error { return c.Add(ctx) },
		Finish:  func() error { return Commit(ctx, c.Client, c.Dir) },
	}.Closed(ctx, window)
}

// Verify has a witness count the files and read the last.
func (c *Creator) Verify(ctx context.Context, witness *client.Client) error {
	files := c.files.Load()
	if err := CheckCount(ctx, witness, c.Dir, int(files)); err != nil {
		return err
	}
	return Verify(ctx, witness, c.path(files), c.FileSize)
}

// CheckCount fails unless a directory has that many entries.
func CheckCount(ctx context.Context, c *client.Client, dir string, want int) error {
	entries, err := c.ReadDir(ctx, dir)
	if err == nil && len(entries) != want {
		err = fmt.Errorf("%s has %d entries, not %d", dir, len(entries), want)
	}
	return err
}
