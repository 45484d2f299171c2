package million

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"globalfs/client"
	"globalfs/experiments/internal/cluster"
	"globalfs/experiments/internal/lab"
	"globalfs/experiments/internal/load"
	"globalfs/experiments/internal/tree"
)

const (
	watchInterval = 2 * time.Millisecond
	quietTime     = time.Second // to probe after the last checkpoint
	padders       = 32
)

type stalls struct {
	During          load.Latency `json:"during"`
	After           load.Latency `json:"after"`
	CheckpointBytes int64        `json:"checkpoint_bytes"`
	WritingSeconds  float64      `json:"writing_seconds"`
}

type span struct{ start, end time.Time }

func (s span) overlaps(other span) bool {
	return s.start.Before(other.end) && other.start.Before(s.end)
}

// watcher follows the nodes' checkpoints by their files.
type watcher struct {
	dirs          []string
	writing, done atomic.Bool
	spans         []span // in which some node was writing
	bytes         int64
}

func measureStalls(ctx context.Context, c *cluster.Cluster) (result stalls, err error) {
	if err := c.AwaitHealthy(ctx); err != nil {
		return result, err
	}
	w := &watcher{}
	for _, node := range c.Config.Nodes() {
		w.dirs = append(w.dirs, filepath.Join(node.Dir, "meta"))
	}
	var probes []span
	err = c.WithClients(ctx, slices.Repeat([]client.Options{{Region: cluster.Home, NoDelegations: true}}, 2), func(clients []*client.Client) error {
		const probed = "/" + cluster.Home + "/probe"
		if err := tree.Create(ctx, clients[0], probed, 0); err != nil {
			return err
		}
		group, ctx := errgroup.WithContext(ctx)
		group.Go(func() error { return w.watch(ctx) })
		group.Go(func() error { return load.Each(padders, func(i int) error { return w.pad(ctx, clients[1], i) }) })
		group.Go(func() (err error) {
			for last := time.Now(); err == nil && time.Since(last) < quietTime; {
				start := time.Now()
				err = clients[0].Chtimes(ctx, probed, start, start)
				if probes = append(probes, span{start, time.Now()}); !w.done.Load() {
					last = time.Now()
				}
			}
			return err
		})
		return group.Wait()
	})
	if err != nil {
		return result, err
	}
	return w.sumUp(probes)
}

// watch returns when every node has finished a checkpoint that it began after the call.
func (w *watcher) watch(ctx context.Context) error {
	began := time.Now()
	for previous := began; !w.done.Load(); {
		now, writing, finished := time.Now(), false, 0
		for _, dir := range w.dirs {
			unfinished, _ := filepath.Glob(filepath.Join(dir, "checkpoint.tmp*"))
			writing = writing || len(unfinished) > 0
			if info, err := os.Stat(filepath.Join(dir, "checkpoint")); err == nil && info.ModTime().After(began) {
				finished, w.bytes = finished+1, info.Size()
			} else if err != nil && !errors.Is(err, fs.ErrNotExist) {
				return err
			}
		}
		// A span reaches to the looks on either side, so it covers the snapshot that precedes the file.
		if wasWriting := w.writing.Swap(writing); wasWriting {
			w.spans[len(w.spans)-1].end = now
		} else if writing {
			w.spans = append(w.spans, span{previous, now})
		}
		w.done.Store(finished == len(w.dirs) && !writing)
		if previous = now; lab.Pause(ctx, watchInterval) != nil {
			return ctx.Err()
		}
	}
	return nil
}

// pad grows the log but not the state, by making and removing a long symbolic link.
func (w *watcher) pad(ctx context.Context, c *client.Client, index int) (err error) {
	path, target := fmt.Sprint("/", cluster.Home, "/pad", index), strings.Repeat("x", 4000)
	for err == nil && !w.done.Load() {
		if w.writing.Load() {
			err = lab.Pause(ctx, 20*watchInterval)
		} else if err = c.Symlink(ctx, target, path); err == nil {
			err = c.Remove(ctx, path)
		}
	}
	return err
}

func (w *watcher) sumUp(probes []span) (stalls, error) {
	result := stalls{CheckpointBytes: w.bytes}
	for _, s := range w.spans {
		result.WritingSeconds += s.end.Sub(s.start).Seconds()
	}
	var during, after []time.Duration
	for _, probe := range probes {
		if slices.ContainsFunc(w.spans, probe.overlaps) {
			during, after = append(during, probe.end.Sub(probe.start)), nil
		} else {
			after = append(after, probe.end.Sub(probe.start))
		}
	}
	if len(during) == 0 {
		return result, errors.New("no update was seen to overlap a checkpoint")
	}
	result.During, result.After = load.Summarize(during), load.Summarize(after)
	return result, nil
}
