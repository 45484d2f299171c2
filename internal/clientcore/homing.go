package clientcore

import (
	"context"
	"slices"
	"strings"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

// SendHome moves displaced boundaries of the own region to their site, if that takes them, and returns how many
// it has moved. It acts as root.
func (c *Client) SendHome(ctx context.Context, site partition.ID, boundaries []namespace.Ino) (int, error) {
	to, err := c.part(site)
	if err != nil || !to.takesNew(ctx) {
		return 0, err
	}
	restores, err := c.restores(ctx)
	if err != nil {
		return 0, err
	}
	pl := &placing{client: c, caller: &namespace.Caller{}, to: to, report: func(Placed) {}}
	var count atomic.Int64
	var group errgroup.Group
	group.SetLimit(parallelBoundaries)
	for _, ino := range boundaries {
		group.Go(func() error {
			moved, err := pl.sendHome(ctx, ino, restores)
			if moved {
				count.Add(1)
			}
			return unlessGone(err)
		})
	}
	err = group.Wait()
	return int(count.Load()), err
}

// sendHome leaves alone what is being restored, or placed elsewhere.
func (pl *placing) sendHome(ctx context.Context, ino namespace.Ino, restores []namespace.Ino) (moved bool, _ error) {
	c := pl.client
	top, err := c.GetAttr(ctx, Ref{c.region, ino})
	if err != nil || top.Partition != c.region || !namespace.IsDisplaced(top.Inode) || !pl.to.takesNew(ctx) {
		return false, err
	}
	if !namespace.IsDir(top.Inode) && top.Nlink > 1 {
		return false, nil // its transfer could not end, and would take up one of the partition's few
	}
	if restoring, err := c.isBelowAny(ctx, top.Parent, restores); restoring || err != nil {
		return false, err
	}
	t := &transfer{placing: pl, from: c.home, top: ino}
	status, err := t.status(ctx)
	if t.resumed = status != nil; err != nil || t.resumed && partition.ID(status.Departure.To) != pl.to.id {
		return false, err
	}
	err = t.run(ctx)
	return err == nil, err
}

// restores returns the directories in which restores are building.
func (c *Client) restores(ctx context.Context) (dirs []namespace.Ino, err error) {
	for page, after := (Listing{More: true}), namespace.RestorePrefix; page.More; {
		if page, err = c.List(ctx, Ref{partition.Global, namespace.Root}, after); err != nil {
			return nil, err
		}
		for _, entry := range page.Entries {
			if after = entry.Name; !strings.HasPrefix(entry.Name, namespace.RestorePrefix) {
				return dirs, nil
			}
			dirs = append(dirs, entry.Ino)
		}
	}
	return dirs, nil
}

// isBelowAny reports whether a global directory is one of some others, or below one.
func (c *Client) isBelowAny(ctx context.Context, dir namespace.Ino, tops []namespace.Ino) (bool, error) {
	for len(tops) > 0 && dir != namespace.Root {
		if slices.Contains(tops, dir) {
			return true, nil
		}
		inode, err := c.globalInode(ctx, dir)
		if inode == nil {
			return false, err
		}
		dir = inode.Parent
	}
	return false, nil
}

func unlessGone(err error) error {
	if isGone(err) {
		return nil
	}
	return err
}
