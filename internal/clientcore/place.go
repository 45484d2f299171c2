package clientcore

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"syscall"

	"golang.org/x/sync/errgroup"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

const (
	// The boundaries in a global tree are placed so many at a time.
	parallelBoundaries = 8
	// A tree's policies may make new boundaries meanwhile. Place goes after them this often.
	maxGatherings = 8
)

var (
	errBoundary     = errors.New("some of the tree is in a third partition")
	errMustBeGlobal = fmt.Errorf("some of the tree has .RepSites above 1, so it must stay global: %w", syscall.EINVAL)
)

// Placed says how far a call of Place has got.
type Placed struct{ Inodes, Bytes int64 }

// placing is one call of Place.
type placing struct {
	client *Client
	caller *namespace.Caller
	to     *part

	mu     sync.Mutex
	placed Placed
	report func(Placed)
}

// Place puts a directory, and all in it, in a partition, and goes on from where an earlier call stopped.
// It fails with EINVAL for one that is below a local directory or is the root, and with EXDEV if a hard
// link leads out of the tree.
func (c *Client) Place(ctx context.Context, caller *namespace.Caller, dir Ref, to partition.ID, report func(Placed)) error {
	destination, err := c.part(to)
	if err != nil {
		return err
	}
	top, err := c.GetAttr(ctx, dir)
	if err != nil {
		return err
	}
	if !namespace.IsDir(top.Inode) {
		return syscall.ENOTDIR
	}
	if err := namespace.CheckPlace(caller, top.Partition, top.Inode); err != nil {
		if top.Partition == to && top.Nlink > 0 && top.Ino != namespace.Root && namespace.ExtraOf(top.Inode).BoundariesBelow == 0 {
			return nil
		}
		return err
	}
	if err := c.checkCuesAllow(ctx, top, to); err != nil {
		return err
	}
	pl := &placing{client: c, caller: caller, to: destination, report: report}
	for range maxGatherings {
		if err := pl.gather(ctx, top.Ref()); err != nil {
			return err
		}
		if err := pl.transfer(ctx, top.Ref(), ""); !errors.Is(err, errBoundary) {
			return err
		}
	}
	return syscall.EBUSY
}

// checkCuesAllow refuses early what the partitions would refuse at the end.
func (c *Client) checkCuesAllow(ctx context.Context, top Attr, to partition.ID) error {
	if to == partition.Global || top.Partition != partition.Global {
		return nil
	}
	if namespace.MustBeGlobal(top.Inode) {
		return errMustBeGlobal
	}
	parent, err := c.globalInode(ctx, top.Parent)
	if parent != nil && namespace.CuesOf(parent).Group != 0 {
		return namespace.ErrTogether
	}
	return err
}

func (pl *placing) add(inodes, bytes int64) {
	pl.mu.Lock()
	defer pl.mu.Unlock()
	pl.placed = Placed{pl.placed.Inodes + inodes, pl.placed.Bytes + bytes}
	pl.report(pl.placed)
}

// gather places the boundaries below a global directory, each by itself. Those that are in a region
// then become ordinary inodes when the tree around them arrives.
func (pl *placing) gather(ctx context.Context, top Ref) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(parallelBoundaries + 1)
	group.Go(func() error {
		return pl.client.eachBoundary(ctx, top, func(boundary Ref, name string) {
			group.Go(func() error {
				if err := pl.transfer(ctx, boundary, name); !isGone(err) && !errors.Is(err, errBoundary) {
					return err
				}
				return nil
			})
		})
	})
	return group.Wait()
}

// isGone is true of the errors for an inode that was removed, or renamed into a local directory.
func isGone(err error) bool {
	return errors.Is(err, syscall.ENOENT) || errors.Is(err, syscall.ESTALE) || errors.Is(err, syscall.EINVAL)
}

// eachBoundary goes only where there are some, and asks no other partition than the global one.
func (c *Client) eachBoundary(ctx context.Context, ref Ref, visit func(boundary Ref, name string)) error {
	if ref.Partition != partition.Global {
		return nil
	}
	dir, err := c.globalInode(ctx, ref.Ino)
	if dir == nil || namespace.ExtraOf(dir).BoundariesBelow == 0 {
		return err
	}
	for page, after := (Listing{More: true}), ""; page.More; {
		if page, err = c.List(ctx, ref, after); err != nil {
			return err
		}
		for _, entry := range page.Entries {
			child, err := c.globalInode(ctx, entry.Ino)
			if after = entry.Name; child != nil {
				if home, away := namespace.Away(child); away {
					visit(Ref{home, entry.Ino}, entry.Name)
				} else if namespace.ExtraOf(child).BoundariesBelow > 0 {
					err = c.eachBoundary(ctx, Ref{partition.Global, entry.Ino}, visit)
				}
			}
			if err = errors.Join(err, ctx.Err()); err != nil && !isGone(err) {
				return err
			}
		}
	}
	return nil
}

// globalInode returns an inode or its stub, and nil for one that has no name in the global partition.
func (c *Client) globalInode(ctx context.Context, ino namespace.Ino) (*namespace.Inode, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	attr, err := c.global.view(ctx, &query{request: metawire.ReadRequest{Want: metawire.Want_INODE, Ino: ino}})
	switch {
	case err == nil && attr.Nlink > 0:
		return attr.Inode, nil
	case isGone(err):
		return nil, nil
	}
	return nil, err
}
