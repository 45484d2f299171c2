package dev

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"slices"

	"golang.org/x/sync/errgroup"

	"globalfs/client"
	"globalfs/internal/base/smallfile"
	"globalfs/internal/cluster/config"
)

// The mark says that the regions' directories were made. From then on they are the user's, to keep or remove.
const regionDirsMark = "region-dirs-made"

var markFormat = smallfile.Format{Kind: "mark", Version: 1}

const sharedDirMode = fs.ModeSticky | 0o777

// forgetLostRegionDirs drops the mark if the file system starts empty.
func (c *Cluster) forgetLostRegionDirs() error {
	hasDisk := func(n config.Node) bool {
		_, err := os.Stat(n.Dir)
		return err == nil
	}
	if c.Config.Storage != config.StorageMemory && slices.ContainsFunc(c.Config.Nodes(), hasDisk) {
		return nil
	}
	return os.RemoveAll(c.Dir.Join(regionDirsMark))
}

// makeRegionDirs runs before any mount, so nobody has seen what a crash leaves half done.
func (c *Cluster) makeRegionDirs(ctx context.Context) error {
	mark := c.Dir.Join(regionDirsMark)
	if _, err := os.Stat(mark); err == nil {
		return nil
	}
	files, err := client.Connect(ctx, client.Options{
		ClusterFile: c.Dir.ClusterFile(), Region: c.Config.Regions[0].Name, Consistency: client.Strong, Log: slog.New(c.fileLog),
	})
	if err == nil {
		err = errors.Join(placeRegionDirs(ctx, files, c.Config.Regions), files.Close())
	}
	if err != nil {
		return fmt.Errorf("cannot make the regions' directories: %w; see the logs in %s, and run again", err, c.Dir.Join("log"))
	}
	return smallfile.Replace(mark, markFormat.Seal(nil), 0o644)
}

func placeRegionDirs(ctx context.Context, files *client.Client, regions []config.Region) error {
	var placing errgroup.Group
	for _, region := range regions {
		placing.Go(func() error {
			path := "/" + region.Name
			if err := files.Mkdir(ctx, path, sharedDirMode); err != nil && !errors.Is(err, fs.ErrExist) {
				return err
			}
			return files.Place(ctx, path, region.Name)
		})
	}
	return placing.Wait()
}
