package backup

import (
	"context"
	"math/rand/v2"

	"golang.org/x/sync/errgroup"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/metarpc"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

const renewalsPerLease = 10

// cut is an open cut of a cluster, which is renewed until it is closed.
type cut struct {
	site         *site
	at           *metawire.Cut
	stopRenewing func()
}

// openCut keeps the blocks of the pinned partitions, and has their mounts commit what they have written back.
func (s *site) openCut(ctx context.Context, pinned []partition.ID) (*cut, error) {
	step := &metawire.StepCut{ID: metawire.CutID(rand.Int64()), Step: metawire.CutStep_OPEN}
	group, draining := errgroup.WithContext(ctx)
	for _, id := range pinned {
		step.Pinned = append(step.Pinned, int16(id))
		group.Go(func() error {
			_, err := ask(draining, s, id, metarpc.Drain, &metawire.PartitionRequest{Partition: int16(id)})
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	at, err := ask(ctx, s, partition.Global, metarpc.StepCut, step)
	if err != nil {
		return nil, err
	}
	c := &cut{site: s, at: at}
	c.stopRenewing = repeat(ctx, metarpc.CutLease/renewalsPerLease, func(ctx context.Context) { c.step(ctx, metawire.CutStep_RENEW) })
	return c, nil
}

// step may fail: a cut that has lapsed fails whatever still needs it, and one that is not closed lapses.
func (c *cut) step(ctx context.Context, step metawire.CutStep) {
	_, _ = ask(ctx, c.site, partition.Global, metarpc.StepCut, &metawire.StepCut{ID: c.at.ID, Step: step})
}

func (c *cut) close(ctx context.Context) {
	c.stopRenewing()
	ctx, cancel := farewell(ctx)
	defer cancel()
	c.step(ctx, metawire.CutStep_CLOSE)
}

func (c *cut) read(ctx context.Context, id partition.ID, cursors ...*metawire.Cursor) (*metawire.ReadCutReply, error) {
	return ask(ctx, c.site, id, metarpc.ReadCut, &metawire.ReadCutRequest{Cut: c.at, Partition: int16(id), Cursors: cursors})
}

// inode returns one of the global partition.
func (c *cut) inode(ctx context.Context, ino namespace.Ino) (*namespace.Inode, error) {
	page, err := c.read(ctx, partition.Global, &metawire.Cursor{Ino: ino})
	if err != nil {
		return nil, err
	}
	return page.Records[0].Inode, nil
}
