package independence

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"globalfs/experiments/internal/cluster"
	"globalfs/experiments/internal/lab"
	"globalfs/experiments/internal/load"
	"globalfs/experiments/internal/tree"
	"globalfs/internal/dev/devdir"
	"globalfs/internal/dev/wan"
)

const (
	reader, nearReader = "eu-west", "us-east"
	top                = "tree"
)

type coldWalk struct {
	Walk    load.Throughput `json:"walk"`
	PerFile load.Latency    `json:"per_file"`
}

func (w coldWalk) slowestInRoundTrips() float64 {
	return w.PerFile.Max / float64(wan.RoundTrip(reader, nearReader).Milliseconds())
}

func walkCutOff(ctx context.Context, l *lab.Lab, c *cluster.Cluster) (result coldWalk, err error) {
	l.Progress("writing a global tree")
	dirs, filesPerDir := make([]tree.Directory, l.Size(10, 2)), l.Size(200, 50)
	err = os.Mkdir(c.Path(cluster.Home, top), 0o755)
	for i := 0; i < len(dirs) && err == nil; i++ {
		dirs[i] = tree.Directory{Path: c.Path(cluster.Home, top, fmt.Sprint("d", i)), FileSize: 4 * tree.KB}
		_, err = dirs[i].Fill(ctx, filesPerDir)
	}
	if err != nil {
		return result, err
	}
	if err := errors.Join(awaitIdleWriter(ctx, c), c.AwaitHealthy(ctx), c.Fault(ctx, devdir.Cut, reader)); err != nil {
		return result, err
	}
	l.Progress("walking it in %s, which is cut off", reader)
	var times []time.Duration
	result.Walk, err = load.Timed(len(dirs)*filesPerDir, func() error {
		for _, dir := range dirs {
			ofDir, err := dir.Walk(ctx, c.Path(reader, top, filepath.Base(dir.Path)))
			if err != nil {
				return fmt.Errorf("the walk without the WAN: %w", err)
			}
			times = append(times, ofDir...)
		}
		return nil
	})
	result.PerFile = load.Summarize(times)
	return result, errors.Join(err, c.Fault(ctx, devdir.Heal, reader))
}

func awaitIdleWriter(ctx context.Context, c *cluster.Cluster) error {
	return lab.Await(ctx, func() error {
		stats, err := cluster.MountStats(c.Path(cluster.Home))
		if err == nil && stats.Grants > 0 {
			err = fmt.Errorf("the idle writer still holds %d grants", stats.Grants)
		}
		return err
	})
}
