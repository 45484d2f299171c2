package randomio

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"globalfs/experiments/internal/cluster"
	"globalfs/experiments/internal/load"
	"globalfs/experiments/internal/tree"
)

const fileName = "large"

// sharedFile is the file under test, with a copy of what it should hold.
type sharedFile struct {
	cluster *cluster.Cluster
	model   []byte
	handles []*handle
}

// handle is the file, opened through one mount.
type handle struct {
	*os.File
	mountpoint string
	buffer     []byte
}

func newSharedFile(ctx context.Context, c *cluster.Cluster, size int) (*sharedFile, error) {
	f := &sharedFile{cluster: c, model: tree.Content(fileName, size)}
	if err := os.WriteFile(c.LocalPath(fileName), f.model, 0o644); err != nil {
		return nil, err
	}
	return f, errors.Join(tree.Sync(c.LocalPath(fileName)), c.AwaitHealthy(ctx))
}

func (f *sharedFile) openOnNewMounts(ctx context.Context, count int, flags ...string) ([]*handle, error) {
	for range count {
		mount, err := f.cluster.Mount(ctx, flags...)
		if err != nil {
			return nil, err
		}
		file, err := os.OpenFile(filepath.Join(mount.Dir, cluster.Home, fileName), os.O_RDWR, 0)
		if err != nil {
			return nil, err
		}
		h := &handle{File: file, mountpoint: mount.Dir, buffer: make([]byte, slices.Max(requestSizes))}
		f.handles = append(f.handles, h)
		// This opens the mount's connections.
		if err := f.read(h, 0, len(h.buffer)); err != nil {
			return nil, err
		}
	}
	return f.handles[len(f.handles)-count:], nil
}

func (f *sharedFile) close() {
	for _, h := range f.handles {
		_ = h.Close() // all writes have been synced
	}
}

func (f *sharedFile) read(h *handle, offset, size int) error {
	if _, err := h.ReadAt(h.buffer[:size], int64(offset)); err != nil {
		return err
	}
	if !bytes.Equal(h.buffer[:size], f.model[offset:][:size]) {
		return fmt.Errorf("%s has wrong bytes at %d", h.Name(), offset)
	}
	return unix.Fadvise(int(h.Fd()), int64(offset), int64(size), unix.FADV_DONTNEED)
}

func (f *sharedFile) readRandomly(ctx context.Context, handles []*handle, size int, window time.Duration) (load.Throughput, uint64, error) {
	before, errBefore := fetchedBy(handles)
	result, err := load.Load{Workers: len(handles), Do: func(i int) error {
		return f.read(handles[i], size*rand.N(len(f.model)/size), size)
	}}.Closed(ctx, window)
	after, errAfter := fetchedBy(handles)
	return result, after - before, errors.Join(errBefore, err, errAfter)
}

func fetchedBy(handles []*handle) (sum uint64, err error) {
	for _, h := range handles {
		stats, err := cluster.MountStats(h.mountpoint)
		if err != nil {
			return 0, err
		}
		sum += stats.BytesFromServers + stats.BytesFromPeers
	}
	return sum, nil
}

// writeRandomly deals the offsets out among the clients, so that the outcome does not depend on their order.
func (f *sharedFile) writeRandomly(ctx context.Context, handles []*handle, size int, window time.Duration) (load.Throughput, error) {
	clients := len(handles)
	return load.Load{
		Workers: clients,
		Do: func(i int) error {
			offset := size * (i + clients*rand.N(len(f.model)/size/clients))
			data := tree.Content(fmt.Sprint(rand.Uint64()), size)
			copy(f.model[offset:], data)
			_, err := handles[i].WriteAt(data, int64(offset))
			return err
		},
		Finish: func() error { return load.Each(clients, func(i int) error { return handles[i].Sync() }) },
	}.Closed(ctx, window)
}

// verify reads the file through the cluster's own mount, which made none of the random writes.
func (f *sharedFile) verify() error {
	data, err := os.ReadFile(f.cluster.LocalPath(fileName))
	if err == nil && !bytes.Equal(data, f.model) {
		err = errors.New("the file does not hold what was written")
	}
	return err
}
