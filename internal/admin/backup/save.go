package backup

import (
	"context"
	"fmt"
	"io"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"globalfs/datastore/block"
	"globalfs/internal/admin/backup/archive"
	"globalfs/internal/admin/maintenance"
	"globalfs/internal/wire/backupwire"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

// Totals counts a backup's names, and its blocks and their bytes.
type Totals = backupwire.Totals

// SaveOptions say what to back up.
type SaveOptions struct {
	Region    string // where the command runs; "" for the first
	Partition string // "" for all
	Progress  func(Totals)
}

// Save writes a backup. If it fails, what it has written is refused as cut short.
func Save(ctx context.Context, cluster *maintenance.Cluster, out io.Writer, options SaveOptions) (Totals, error) {
	s, err := newSite(cluster, options.Region)
	if err != nil {
		return Totals{}, err
	}
	defer s.close()
	header, pinned, err := s.describe(options.Partition)
	if err != nil {
		return Totals{}, err
	}
	c, err := s.openCut(ctx, pinned)
	if err != nil {
		return Totals{}, err
	}
	defer c.close(ctx)
	header.ID, header.Index, header.Time = int64(c.at.ID), c.at.Index, time.Now().UnixNano()

	group, ctx := errgroup.WithContext(ctx)
	loads, writer := newLoader(ctx, s, group), archive.NewWriter(out)
	group.Go(func() error { return loads.writeTo(writer, options.Progress) })
	group.Go(func() error {
		v := &saving{only: header.Only, pinned: pinned, loads: loads, linked: map[namespace.Ino]int64{}, blocks: map[block.Name]int64{}}
		loads.add(&backupwire.Record{Header: header}, 0)
		if err := (&walk[*savedNode]{cut: c, visit: v.visit, extents: v.addExtents}).run(ctx, nil, namespace.Root); err != nil {
			return err
		}
		return loads.finish()
	})
	if err := group.Wait(); err != nil {
		return Totals{}, err
	}
	return writer.Totals(), writer.Finish()
}

// describe returns the header of a backup, and the partitions whose files go in it.
func (s *site) describe(only string) (*backupwire.Header, []partition.ID, error) {
	members := s.Members()
	header, all := &backupwire.Header{Cluster: members.Name}, []partition.ID{partition.Global}
	for _, region := range members.Regions {
		header.Regions, all = append(header.Regions, &backupwire.Region{Partition: int16(region.ID), Name: region.Name}), append(all, region.ID)
	}
	if only == "" {
		return header, all, nil
	}
	id, err := partitionNamed(members, only)
	header.Only = new(int16(id))
	return header, []partition.ID{id}, err
}

// saving turns what a walk finds into records.
type saving struct {
	only   *int16
	pinned []partition.ID
	loads  *loader
	file   *savedNode // the latest

	directories int64
	linked      map[namespace.Ino]int64
	blocks      map[block.Name]int64
}

type savedNode struct {
	path
	number int64 // of a directory
	// A global directory is in a region's backup only if it leads there, so its record waits for that.
	unwritten *backupwire.Node
	parent    *savedNode
}

func (v *saving) visit(parent *savedNode, f found) (*savedNode, bool, error) {
	if home, away := namespace.Away(f.Inode); away {
		// The cut gives no extents of a partition that it does not pin.
		if v.includes(home) && !slices.Contains(v.pinned, home) {
			return nil, false, fmt.Errorf("%s is in a region that is joining or leaving; run this again when that is done", &path{&parent.path, f.name})
		}
		return nil, v.includes(home), nil
	}
	self := &savedNode{path: path{name: f.name}, unwritten: nodeOf(f), parent: parent}
	if parent != nil {
		self.above = &parent.path
	}
	if parent != nil && !v.includes(f.partition) {
		return self, namespace.ExtraOf(f.Inode).BoundariesBelow > 0, nil
	}
	if self.unwritten.Linked {
		if file, seen := v.linked[f.Ino]; seen {
			v.loads.add(&backupwire.Record{Link: &backupwire.Link{Directory: parent.number, Name: f.name, File: file}}, len(f.name))
			return nil, false, v.loads.sendIfFull()
		}
		v.linked[f.Ino] = int64(len(v.linked))
	}
	v.file = self
	v.write(self, namespace.Weight(f.Inode))
	return self, true, v.loads.sendIfFull()
}

func (v *saving) includes(id partition.ID) bool { return v.only == nil || partition.ID(*v.only) == id }

func (v *saving) write(n *savedNode, weight int) {
	if n.unwritten == nil {
		return
	}
	if n.parent != nil {
		v.write(n.parent, 0)
		n.unwritten.Directory = n.parent.number
	}
	if isDir(n.unwritten) {
		n.number = v.directories
		v.directories++
	}
	v.loads.add(&backupwire.Record{Node: n.unwritten}, weight)
	n.unwritten = nil
}

func (v *saving) addExtents(id partition.ID, extents []*metawire.Extent) error {
	for _, e := range extents {
		decoded, ok := namespace.DecodeExtent(e)
		if !ok {
			return fmt.Errorf("%s has a malformed extent", &v.file.path)
		}
		number, seen := v.blocks[decoded.Block]
		extent := &backupwire.Extent{Offset: e.Offset, Length: e.Length, Block: number, BlockOffset: e.BlockOffset}
		if !seen {
			extent.Block = int64(len(v.blocks))
			v.blocks[decoded.Block] = extent.Block
			if err := v.loads.want(id, decoded.Block, extent, &v.file.path); err != nil {
				return err
			}
		}
		v.loads.add(&backupwire.Record{Extent: extent}, 0)
		if err := v.loads.sendIfFull(); err != nil {
			return err
		}
	}
	return nil
}
