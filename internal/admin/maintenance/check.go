package maintenance

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"globalfs/datastore"
	"globalfs/datastore/block"
	"globalfs/internal/cluster/config"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/metarpc"
	"globalfs/partition"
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

// Scope leaves parts of the cluster out of a check. They may be dead.
type Scope struct {
	Without []config.NodeID // their copies do not count
	Skip    []partition.ID  // regions whose own partitions are not checked, and whose replicas are not asked
}

// Check has the nodes read and verify every block that a file refers to.
func (c *Cluster) Check(ctx context.Context, found func(Finding), done func(Checked)) error {
	return c.CheckWithin(ctx, Scope{}, found, done)
}

// CheckWithin is Check for part of the cluster. With no finding, every block has a good copy in that part.
func (c *Cluster) CheckWithin(ctx context.Context, scope Scope, found func(Finding), done func(Checked)) error {
	blocks := datastore.NewClient(config.NewLive(c.config), c.config.Active().Regions[0].ID, c.credentials)
	defer blocks.Close()
	skipped := func(id partition.ID) bool { return slices.Contains(scope.Skip, id) }
	for _, id := range c.partitions() {
		if skipped(id) {
			continue
		}
		k := &checking{
			Cluster: c, blocks: blocks, id: id, sources: slices.DeleteFunc(c.holders(id), skipped), without: scope.Without,
			found: found, checked: Checked{Partition: c.config.PartitionName(id)},
		}
		err := k.run(ctx)
		if c.Meter.Clear(); err != nil {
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
	sources []partition.ID // the regions that are asked for its files
	without []config.NodeID
	found   func(Finding)
	checked Checked
	finding *Finding // of the file being checked
}

func (k *checking) run(ctx context.Context) error {
	defer k.flush()
	if len(k.sources) == 0 {
		return errors.New("every region that has it is left out")
	}
	for request := (&metawire.ListBlocksRequest{Partition: int16(k.id)}); ; {
		page, err := ask(ctx, k.Cluster, k.sources, metarpc.ListBlocks, request)
		if err != nil || len(page.References) == 0 {
			return err
		}
		names := make([]block.Name, len(page.References))
		for i, reference := range page.References {
			copy(names[i][:], reference.Block)
			request.Ino, request.Offset = reference.Ino, reference.Offset+1
		}
		health, err := k.blocks.Check(ctx, k.id, names, k.without...)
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
		k.Meter.Show("partition %s: checked %d extents", k.checked.Partition, k.checked.Extents)
	}
}

// confirm looks again, as the file may have changed and the block been collected, or even put again.
func (k *checking) confirm(ctx context.Context, reference *metawire.Reference, name block.Name) error {
	file, err := ask(ctx, k.Cluster, k.sources, metarpc.Describe, &metawire.DescribeRequest{Partition: int16(k.id), Reference: reference})
	if err != nil || !file.Current {
		return err
	}
	health, err := k.blocks.Check(ctx, k.id, []block.Name{name}, k.without...)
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
		k.Meter.Clear()
		k.found(*k.finding)
		k.finding = nil
	}
}
