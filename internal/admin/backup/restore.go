package backup

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/cespare/xxhash/v2"

	"globalfs/internal/admin/backup/archive"
	"globalfs/internal/admin/maintenance"
	"globalfs/internal/wire/backupwire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

// A restore builds everything in a staging directory below the root, which only root may enter. When the
// whole backup has been read and is durable, it renames that directory to mark it complete, and then
// moves what is in it into place. So a later run either removes it and starts afresh, or only moves the rest.
const (
	stagingPattern = namespace.RestorePrefix + "%016x"
	completeSuffix = "-complete"
)

// Input is a backup. It is read out of order only for a block that a dropped file shares with a later one.
type Input interface {
	io.Reader
	io.ReaderAt
}

// RestoreOptions say where a backup goes.
type RestoreOptions struct {
	Region   string            // where the command runs; "" for the first
	Map      map[string]string // from regions of the backup to partitions of the cluster
	Drop     []string
	Progress func(Totals)
}

// restoring is one run of a restore.
type restoring struct {
	*pipeline
	global  *session
	input   Input
	reader  *archive.Reader
	options RestoreOptions
	regions regionMap
	root    *backupwire.Node
	staging string
}

// Restore returns when the backup is in the cluster, durable and visible. It replaces nothing but empty directories.
func Restore(ctx context.Context, cluster *maintenance.Cluster, input Input, options RestoreOptions) (Totals, error) {
	reader, err := archive.NewReader(input)
	if err != nil {
		return Totals{}, err
	}
	header := reader.Header()
	r := &restoring{input: input, reader: reader, options: options}
	if r.regions, err = mapRegions(header, cluster.Members(), options.Map, options.Drop); err != nil {
		return Totals{}, err
	}
	// A run with another map must not take up this one's work.
	r.staging = fmt.Sprintf(stagingPattern, xxhash.Sum64String(fmt.Sprint(header.ID, r.regions.to)))
	first, err := reader.Next()
	if err != nil {
		return Totals{}, err
	}
	s, err := newSite(cluster, options.Region)
	if err != nil {
		return Totals{}, err
	}
	defer s.close()
	r.root, r.pipeline = first.Node, newPipeline(ctx, s, header.ID|1)
	defer r.close()
	if err = r.run(); err != nil && r.ctx.Err() != nil {
		err = context.Cause(r.ctx)
	}
	return reader.Totals(), err
}

func (r *restoring) run() (err error) {
	// Registering comes first, so that nothing of an earlier run arrives after this one has looked.
	for from, to := range r.regions.to {
		if to == partition.Global || to != dropped && r.holds(from) {
			if _, err := r.session(to); err != nil {
				return err
			}
		}
	}
	r.global = r.sessions[partition.Global]
	if err := r.withRoot(r.stage); err != nil {
		return err
	}
	return r.withRoot(r.publish)
}

// holds reports whether the backup has a partition's files.
func (r *restoring) holds(id int16) bool {
	only := r.reader.Header().Only
	return only == nil || *only == id
}

// withRoot runs a step on a new cut of the cluster, with the names in its root.
func (r *restoring) withRoot(step func(*cut, map[string]found) error) error {
	if err := r.flush(); err != nil {
		return err
	}
	c, err := r.openCut(r.ctx, nil)
	if err != nil {
		return err
	}
	defer c.close(r.ctx)
	names, err := c.list(r.ctx, namespace.Root)
	if err != nil {
		return err
	}
	for _, name := range []string{r.staging, r.staging + completeSuffix} {
		if f, there := names[name]; there && (f.UID != 0 || f.partition != partition.Global || !namespace.IsDir(f.Inode)) {
			return fmt.Errorf("/%s is in the way, and no restore left it so; remove it", name)
		}
	}
	return step(c, names)
}

func (r *restoring) stage(c *cut, names map[string]found) error {
	if _, complete := names[r.staging+completeSuffix]; complete {
		return drain(r.reader, r.options.Progress, func(*backupwire.Record) error { return r.ctx.Err() })
	}
	if err := r.discard(c, names); err != nil {
		return err
	}
	err := r.build(c, names)
	if err != nil && r.ctx.Err() == nil {
		err = errors.Join(err, r.withRoot(r.discard))
	}
	return err
}

// Verify reads all of a backup, and checks every record and every block.
func Verify(input io.Reader, progress func(Totals)) (*backupwire.Header, Totals, error) {
	reader, err := archive.NewReader(input)
	if err != nil {
		return nil, Totals{}, err
	}
	err = drain(reader, progress, func(*backupwire.Record) error { return nil })
	return reader.Header(), reader.Totals(), err
}

func drain(reader *archive.Reader, progress func(Totals), use func(*backupwire.Record) error) error {
	for {
		record, err := reader.Next()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err == nil {
			err = use(record)
		}
		if err != nil {
			return err
		}
		progress(reader.Totals())
	}
}
