package campaign

import (
	"context"
	"errors"
	"io/fs"
	"path/filepath"
	"syscall"

	"golang.org/x/sync/errgroup"

	"globalfs/experiments/internal/cluster"
	"globalfs/experiments/internal/ledger"
)

const (
	keepOneIn       = 4
	parallelUnlinks = 64
)

// space is in bytes, over all nodes.
type space struct {
	Before int64 `json:"on_disk_before"`
	After  int64 `json:"on_disk_after"`
	Live   int64 `json:"live"` // the files' bytes, once for each copy
}

func (c *campaign) freeSpace(ctx context.Context) (s space, err error) {
	if s.Before, err = c.blocksOnDisk(); err != nil {
		return s, err
	}
	if err := errors.Join(c.removeMost(), c.Run(ctx, "gc")); err != nil {
		return s, err
	}
	if s.After, err = c.blocksOnDisk(); err != nil {
		return s, err
	}
	left, err := c.Verify(ctx, c.files)
	for dir, bytes := range left.BytesByDir {
		// Every node has a copy, as a region has no more nodes than copies.
		holders := c.NodesOf(c.partitions[dir])
		if c.partitions[dir] == cluster.Global {
			holders = c.Config.NodeNames()
		}
		s.Live += bytes * int64(len(holders))
	}
	return s, err
}

func (c *campaign) removeMost() error {
	mounts := map[string]*ledger.Mount{}
	for _, region := range c.Regions() {
		mount, err := c.OpenMount(region)
		if err != nil {
			return err
		}
		defer mount.Close()
		mounts[region] = mount
	}
	mounts[cluster.Global] = mounts[cluster.Home]
	var removers errgroup.Group
	removers.SetLimit(parallelUnlinks)
	for i, file := range c.files.Settled() {
		if i%keepOneIn != 0 {
			removers.Go(func() error { return file.Remove(mounts[c.partitions[file.Dir()]]) })
		}
	}
	return removers.Wait()
}

// blocksOnDisk adds up what the datastores' files take, with their indexes.
func (c *campaign) blocksOnDisk() (bytes int64, err error) {
	for _, node := range c.Config.NodeNames() {
		err = errors.Join(err, filepath.WalkDir(c.Dir.Join("data", node, "blocks"), func(path string, _ fs.DirEntry, err error) error {
			var stat syscall.Stat_t
			if syscall.Lstat(path, &stat) == nil { // else it has just been deleted
				bytes += 512 * stat.Blocks
			}
			return err
		}))
	}
	return bytes, err
}
