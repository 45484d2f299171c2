package maintenance

import (
	"context"
	"fmt"

	"globalfs/internal/block"
	"globalfs/internal/config"
	"globalfs/internal/datastore"
	"globalfs/internal/metarpc"
	"globalfs/internal/partition"
	"globalfs/internal/wire/metawire"
)

// Finding is a file that refers to blocks with no good copy.
type Finding struct {
	Partition string
	Path      string // empty if it is open and has no name
	Inode     int64
	Offset    int64 // of the first such block
	// How many of its extents are in blocks that no node has, that have only damaged copies, or
	// that only nodes which did not answer might have.
	Missing, Damaged, Unknown int
}

// Checked counts the extents of one partition.
type Checked struct {
	Partition string
	Extents   int
	// Weak ones can be read, but their block has fewer good copies than it should.
	Weak int
}

// Check has the nodes read and verify every block that a file refers to.
func (c *Cluster) Check(ctx context.Context, found func(Finding), done func(Checked)) error {
	blocks := datastore.NewClient(config.NewLive(c.config), c.config.Regions[0].ID, c.credentials)
	defer blocks.Close()
	for _, id := range c.partitions() {
		k := &checking{Cluster: c, blocks: blocks, id: id, found: found, checked: Checked{Partition: c.config.PartitionName(id)}}
		if err := k.run(ctx); err != nil {
			return fmt.Errorf("partition %s: %w", k.checked.Partition, err)
		}
		done(k.checked)
	}
	return nil
}

type checking struct {
	*Cluster
	blocks  *datastore.Client
	id      partition.ID
	found   func(Finding)
	checked Checked
	finding *Finding // of the file being checked
}

func (k *checking) run(ctx context.Context) error {
	defer k.flush()
	for request := (&metawire.ListBlocksRequest{Partition: int16(k.id)}); ; {
		page, err := ask(ctx, k.Cluster, k.holders(k.id), metarpc.ListBlocks, request)
		if err != nil || len(page.References) == 0 {
			return err
		}
		names := make([]block.Name, len(page.References))
		for i, reference := range page.References {
			copy(names[i][:], reference.Block)
			request.Ino, request.Offset = reference.Ino, reference.Offset+1
		}
		health, err := k.blocks.Check(ctx, k.id, names)
		if err != nil {
			return err
		}
		for i, h := range health {
			k.checked.Extents++
			if h.Good == 0 {
				err = k.confirm(ctx, page.References[i], names[i])
			} else if h.Good < h.Wanted {
				k.checked.Weak++
			}
			if err != nil {
				return err
			}
		}
	}
}

// confirm looks again, as the file may have changed and the block been collected, or even put again.
func (k *checking) confirm(ctx context.Context, reference *metawire.Reference, name block.Name) error {
	file, err := ask(ctx, k.Cluster, k.holders(k.id), metarpc.Describe, &metawire.DescribeRequest{Partition: int16(k.id), Reference: reference})
	if err != nil || !file.Current {
		return err
	}
	health, err := k.blocks.Check(ctx, k.id, []block.Name{name})
	if err != nil || health[0].Good > 0 {
		return err
	}
	if k.finding == nil || k.finding.Inode != int64(reference.Ino) {
		k.flush()
		k.finding = &Finding{Partition: k.checked.Partition, Path: file.Path, Inode: int64(reference.Ino), Offset: reference.Offset}
	}
	switch {
	case health[0].Unknown > 0:
		k.finding.Unknown++
	case health[0].Damaged > 0:
		k.finding.Damaged++
	default:
		k.finding.Missing++
	}
	return nil
}

func (k *checking) flush() {
	if k.finding != nil {
		k.found(*k.finding)
		k.finding = nil
	}
}
