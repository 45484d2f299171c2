// Package million fills a partition with a million small files, and measures what they cost a replica:
// memory, time to restart, and stalls during a checkpoint.
package million

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"globalfs/client"
	"globalfs/experiments/internal/cluster"
	"globalfs/experiments/internal/lab"
	"globalfs/experiments/internal/load"
	"globalfs/experiments/internal/process"
	"globalfs/experiments/internal/report"
	"globalfs/experiments/internal/tree"
	"globalfs/internal/dev/devdir"
)

const (
	root        = "/" + cluster.Home + "/files"
	filesPerDir = 1000
	fileSize    = 100
	fillers     = 4
)

type figures struct {
	Fill           load.Throughput  `json:"fill"`
	HeapEmpty      map[string]int64 `json:"heap_empty_bytes"`
	HeapFull       map[string]int64 `json:"heap_full_bytes"`
	RestartSeconds float64          `json:"restart_seconds"`
	Stalls         stalls           `json:"stalls"`
}

// Run is the experiment.
func Run(ctx context.Context, l *lab.Lab) (*report.Report, error) {
	f, dirs := &figures{}, l.Size(1000, 10)
	err := cluster.With(ctx, l, cluster.Options{Regions: 1, Flags: []string{"--pprof"}}, func(ctx context.Context, c *cluster.Cluster) (err error) {
		if f.HeapEmpty, err = liveHeaps(ctx, c); err != nil {
			return err
		}
		if f.Fill, err = load.Timed(dirs*filesPerDir, func() error { return fill(ctx, l, c, dirs) }); err != nil {
			return err
		}
		if f.HeapFull, err = liveHeaps(ctx, c); err != nil {
			return err
		}
		l.Progress("%s bytes of heap per file; killing and restarting all nodes", report.Number(f.heapPerFile()))
		if f.RestartSeconds, err = restart(ctx, c, dirs); err != nil {
			return err
		}
		l.Progress("back after %s s; growing the log until each node writes a checkpoint", report.Number(f.RestartSeconds))
		f.Stalls, err = measureStalls(ctx, c)
		return err
	})
	if err != nil {
		return nil, err
	}
	return f.page(), nil
}

func dirPath(dir int) string { return fmt.Sprint(root, "/d", dir) }
func filePath(dir, file int) string {
	return fmt.Sprintf("%s/file-%07d", dirPath(dir), dir*filesPerDir+file)
}

func fill(ctx context.Context, l *lab.Lab, c *cluster.Cluster, dirs int) error {
	return c.WithClient(ctx, client.Options{Region: cluster.Home}, func(writer *client.Client) error {
		if err := writer.Mkdir(ctx, root, 0o755); err != nil {
			return err
		}
		var done atomic.Int64
		return load.Each(fillers, func(filler int) (err error) {
			for dir := filler; dir < dirs && err == nil; dir += fillers {
				err = writer.Mkdir(ctx, dirPath(dir), 0o755)
				for file := 0; file < filesPerDir && err == nil; file++ {
					err = tree.Create(ctx, writer, filePath(dir, file), fileSize)
				}
				if count := int(done.Add(1)); err == nil && count%(dirs/10) == 0 {
					l.Progress("%d of %d files", count*filesPerDir, dirs*filesPerDir)
				}
			}
			return err
		})
	})
}

func liveHeaps(ctx context.Context, c *cluster.Cluster) (heaps map[string]int64, err error) {
	heaps, err = map[string]int64{}, c.AwaitHealthy(ctx)
	for _, node := range c.Config.NodeNames() {
		if err == nil {
			heaps[node], err = process.LiveHeap(ctx, c.Dir.LogFile(node))
		}
	}
	return heaps, err
}

// restart times the way from all nodes being dead to a linearizable read of the last file, then counts the files.
func restart(ctx context.Context, c *cluster.Cluster, dirs int) (seconds float64, err error) {
	nodes := c.Config.NodeNames()
	onAll := func(action devdir.Action) error {
		return load.Each(len(nodes), func(i int) error { return c.Fault(ctx, action, nodes[i]) })
	}
	if err := onAll(devdir.Kill); err != nil {
		return 0, err
	}
	start := time.Now()
	if err := onAll(devdir.Restart); err != nil {
		return 0, err
	}
	err = c.WithClient(ctx, client.Options{Region: cluster.Home, Consistency: client.Strict}, func(reader *client.Client) error {
		err := lab.Await(ctx, func() error { return tree.Verify(ctx, reader, filePath(dirs-1, filesPerDir-1), fileSize) })
		seconds = time.Since(start).Seconds()
		for dir := 0; dir < dirs && err == nil; dir++ {
			err = tree.CheckCount(ctx, reader, dirPath(dir), filesPerDir)
		}
		return err
	})
	return seconds, err
}

func (f *figures) heapPerFile() (most float64) {
	for node, full := range f.HeapFull {
		most = max(most, float64(full-f.HeapEmpty[node])/float64(f.Fill.Operations))
	}
	return most
}
