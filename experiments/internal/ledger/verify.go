package ledger

import (
	"context"
	"errors"
	"fmt"
	"path"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"globalfs/client"
	"globalfs/experiments/internal/tree"
)

const (
	// Enough to hide the WAN's round trips.
	parallelReads  = 128
	mostComplaints = 10
)

// View is a way to read the file system.
type View interface {
	List(dir string) ([]string, error)
	ReadFile(path string) ([]byte, error)
}

// Found is what a verification has read.
type Found struct {
	Files      int              `json:"files"`
	Bytes      int64            `json:"bytes"`
	BytesByDir map[string]int64 `json:"-"`
}

// Verify fails unless each file exists exactly once, in a place where it may be, with every byte that was synced
// and no byte that was not written; or is absent where that is allowed. Nothing may be changing the files.
func (l *Ledger) Verify(view View) (Found, error) {
	found, places := Found{BytesByDir: map[string]int64{}}, map[string][]string{}
	for _, dir := range l.dirs {
		names, err := view.List(dir)
		if err != nil {
			return found, err
		}
		for _, name := range names {
			places[name] = append(places[name], dir)
		}
	}
	var mu sync.Mutex
	var complaints []error
	var readers errgroup.Group
	readers.SetLimit(parallelReads)
	for _, f := range l.files {
		dirs := places[f.name]
		delete(places, f.name)
		readers.Go(func() error {
			size, err := f.verify(view, dirs)
			mu.Lock()
			defer mu.Unlock()
			if err != nil {
				complaints = append(complaints, err)
			} else if len(dirs) > 0 {
				found.Files++
				found.Bytes += int64(size)
				found.BytesByDir[dirs[0]] += int64(size)
			}
			return nil
		})
	}
	_ = readers.Wait() // their errors are the complaints
	for name, dirs := range places {
		complaints = append(complaints, fmt.Errorf("nobody made %q in %q", name, dirs))
	}
	if len(complaints) > 0 {
		return found, fmt.Errorf("%d files are wrong: %w", len(complaints), errors.Join(complaints[:min(len(complaints), mostComplaints)]...))
	}
	return found, nil
}

func (f *File) verify(view View, dirs []string) (size int, err error) {
	switch {
	case len(dirs) == 0 && f.optional:
		return 0, nil
	case len(dirs) == 0:
		return 0, fmt.Errorf("%s is lost from %q", f.name, f.dirs)
	case len(dirs) > 1:
		return 0, fmt.Errorf("%s exists more than once, in %q", f.name, dirs)
	case !slices.Contains(f.dirs, dirs[0]):
		return 0, fmt.Errorf("%s is in %s, which it has left", f.name, dirs[0])
	}
	return f.checkIn(view, dirs[0])
}

func (f *File) checkIn(view View, dir string) (size int, err error) {
	data, err := view.ReadFile(path.Join(dir, f.name))
	if err != nil {
		return 0, err
	}
	if len(data) < f.synced || len(data) > f.written {
		return 0, fmt.Errorf("%s in %s has %d bytes, after %d were synced and %d written", f.name, dir, len(data), f.synced, f.written)
	}
	return len(data), tree.Check(f.name, len(data), data)
}

// ThroughAPI returns the view of a client of the Go API.
func ThroughAPI(ctx context.Context, c *client.Client) View { return apiView{ctx, c} }

type apiView struct {
	ctx    context.Context
	client *client.Client
}

func (v apiView) ReadFile(path string) ([]byte, error) { return v.client.ReadFile(v.ctx, path) }

func (v apiView) List(dir string) (names []string, err error) {
	entries, err := v.client.ReadDir(v.ctx, dir)
	for _, entry := range entries {
		names = append(names, entry.Name())
	}
	return names, err
}
