package backup

import (
	"context"
	"fmt"

	"golang.org/x/sync/errgroup"

	"globalfs/datastore/block"
	"globalfs/internal/admin/backup/archive"
	"globalfs/internal/wire/backupwire"
	"globalfs/partition"
)

const (
	loadWeight    = 2 << 20
	loadsInFlight = 24
	recordWeight  = 128
	// An extent only shows the least that its block holds. This bounds a load when they all hold much more.
	minBlockWeight = 16 << 10
)

// loader fetches the blocks of many records at once, and writes the records in their order.
type loader struct {
	ctx   context.Context
	site  *site
	group *errgroup.Group
	open  *load
	queue chan *load
}

// load is records whose blocks are fetched together.
type load struct {
	records []*backupwire.Record
	weight  int

	partition partition.ID
	names     []block.Name
	extents   []*backupwire.Extent
	files     []*path
	fetched   chan struct{} // closed only if all blocks have come
}

func newLoader(ctx context.Context, s *site, group *errgroup.Group) *loader {
	return &loader{ctx: ctx, site: s, group: group, open: &load{}, queue: make(chan *load, loadsInFlight)}
}

func (l *loader) add(record *backupwire.Record, weight int) {
	l.open.records, l.open.weight = append(l.open.records, record), l.open.weight+recordWeight+weight
}

// want has an extent, which must be added next, filled with its block.
func (l *loader) want(id partition.ID, name block.Name, extent *backupwire.Extent, file *path) error {
	if len(l.open.names) > 0 && l.open.partition != id {
		if err := l.send(); err != nil {
			return err
		}
	}
	open := l.open
	open.partition, open.weight = id, open.weight+max(minBlockWeight, int(extent.BlockOffset+extent.Length))
	open.names, open.extents, open.files = append(open.names, name), append(open.extents, extent), append(open.files, file)
	return nil
}

func (l *loader) sendIfFull() error {
	if l.open.weight < loadWeight {
		return nil
	}
	return l.send()
}

func (l *loader) send() error {
	sent := l.open
	l.open, sent.fetched = &load{}, make(chan struct{})
	select {
	case l.queue <- sent:
		l.group.Go(func() error { return l.fetch(sent) })
		return nil
	case <-l.ctx.Done():
		return context.Cause(l.ctx)
	}
}

func (l *loader) finish() error {
	defer close(l.queue)
	return l.send()
}

func (l *loader) fetch(sent *load) error {
	blocks, err := l.site.get(l.ctx, sent.partition, sent.names)
	if err != nil {
		return l.blame(sent, err)
	}
	for i := range blocks {
		b := &blocks[i]
		sent.extents[i].Content = &backupwire.Block{Name: b.Name[:], Salt: b.Salt[:], Data: b.Data}
	}
	close(sent.fetched)
	return nil
}

// blame finds a file whose block can't be had.
func (l *loader) blame(sent *load, cause error) error {
	for i := range sent.names {
		if _, err := l.site.blocks.Get(l.ctx, sent.partition, sent.names[i:i+1]); l.ctx.Err() != nil {
			break
		} else if err != nil {
			return fmt.Errorf("%s can't be read at byte %d: %w", sent.files[i], sent.extents[i].Offset, err)
		}
	}
	return cause
}

func (l *loader) writeTo(writer *archive.Writer, progress func(Totals)) error {
	for {
		var next *load
		select {
		case next = <-l.queue:
		case <-l.ctx.Done():
			return context.Cause(l.ctx)
		}
		if next == nil {
			return nil
		}
		if err := await(l.ctx, next.fetched); err != nil {
			return err
		}
		for _, record := range next.records {
			if err := writer.Write(record); err != nil {
				return err
			}
		}
		progress(writer.Totals())
	}
}

func await(ctx context.Context, event <-chan struct{}) error {
	select {
	case <-event:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}
