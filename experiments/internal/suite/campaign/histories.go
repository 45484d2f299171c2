package campaign

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path"

	"globalfs/client"
	"globalfs/experiments/internal/cluster"
	"globalfs/experiments/internal/ledger"
	"globalfs/internal/history"
)

// histories are two sets of files, with one file in each partition. The mounts and a causal client
// in each region share one set. A strict client in each region has the other.
type histories struct {
	mixed, strict recording
}

type recording struct {
	*history.Recorder
	paths []string
}

// checked is how much of a history there was to judge.
type checked struct {
	Operations     int `json:"operations"`
	Reads          int `json:"reads"`
	ReadsInContact int `json:"reads_in_contact"`
}

func newRecording(c *cluster.Cluster, name string) (recording, error) {
	partitions := append(c.Regions(), cluster.Global)
	r := recording{Recorder: history.NewRecorder(partitions...)}
	for _, partition := range partitions {
		dir, err := c.MakeDir(partition, name)
		if err != nil {
			return r, err
		}
		r.paths = append(r.paths, path.Join(dir, "values"))
		file, err := os.Create(c.Path(cluster.Home, dir, "values"))
		if err != nil {
			return r, err
		}
		if err := errors.Join(file.Sync(), file.Close()); err != nil {
			return r, err
		}
	}
	return r, nil
}

type handle interface {
	history.Handle
	Close() error
}

// act runs one client until ctx ends or it dies. It does nothing if a file can't be opened just now.
func (r recording) act(ctx context.Context, mode client.Consistency, seed uint64, open func(path string, flags int) (handle, error)) {
	actor := history.Actor{Mode: mode, WriteShare: 0.2, Pause: thinkTime, Seed: seed}
	for _, path := range r.paths {
		file, err := open(path, os.O_RDWR|os.O_APPEND)
		if err != nil {
			return
		}
		defer file.Close()
		actor.Files = append(actor.Files, file)
	}
	r.Run(ctx, actor)
}

func (r recording) actOnMount(ctx context.Context, mount *ledger.Mount, seed uint64) {
	r.act(ctx, client.Strong, seed, func(path string, flags int) (handle, error) { return mount.Open(path, flags) })
}

// actAsClient lets its calls run to their end while ctx lasts, and begins new ones while working does.
func (r recording) actAsClient(ctx, working context.Context, c *cluster.Cluster, o client.Options, seed uint64) error {
	return c.WithClient(ctx, o, func(files *client.Client) error {
		r.act(working, o.Consistency, seed, func(path string, flags int) (handle, error) { return files.OpenFile(ctx, path, flags, 0) })
		if working.Err() == nil {
			return fmt.Errorf("the %s client in %s ended early", o.Consistency, o.Region)
		}
		return nil
	})
}

func (r recording) check(view ledger.View) (count checked, err error) {
	h, err := r.Finish(func(file int) ([]byte, error) { return view.ReadFile(r.paths[file]) })
	if err != nil {
		return count, err
	}
	count.Operations = len(h.Ops)
	for _, op := range h.Ops {
		if op.Kind == history.Read && !op.Failed {
			if count.Reads++; h.InContact(op.Span) {
				count.ReadsInContact++
			}
		}
	}
	return count, h.Check()
}
