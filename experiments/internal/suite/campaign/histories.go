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
	"globalfs/internal/testing/history"
)

const nearBias = 8

// histories are two sets of files, each with one for everybody in each partition, and a global one that only one
// mount writes. The mounts and a causal client in each region share one set. A strict client in each region has the other.
type histories struct {
	mixed, strict recording
}

type recording struct {
	*history.Recorder
	paths, partitions []string
}

// checked is how much of a history there was to judge.
type checked struct {
	Operations     int `json:"operations"`
	Reads          int `json:"reads"`
	ReadsInContact int `json:"reads_in_contact"`
}

func newRecording(c *cluster.Cluster, name string) (recording, error) {
	partitions := append(c.Regions(), cluster.Global, cluster.Global)
	r := recording{Recorder: history.NewRecorder(partitions...), partitions: partitions}
	for i, partition := range partitions {
		dir, err := c.MakeDir(partition, fmt.Sprint(name, i))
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
func (r recording) act(ctx context.Context, actor history.Actor, region string, open func(path string, flags int) (handle, error)) {
	actor.WriteShare, actor.Pause = 0.2, thinkTime
	for i, path := range r.paths {
		file, err := open(path, os.O_RDWR|os.O_APPEND)
		if err != nil {
			return
		}
		defer file.Close()
		actor.Files = append(actor.Files, file)
		// A client that meets a partition which is cut off waits, and sees nothing meanwhile. So far ones are rare.
		for range map[bool]int{true: nearBias, false: 1}[r.partitions[i] == region || r.partitions[i] == cluster.Global] {
			if actor.Readable = append(actor.Readable, i); i < len(r.paths)-1 || actor.Mode == client.Strong && region == cluster.Home {
				actor.Writable = append(actor.Writable, i)
			}
		}
	}
	r.Run(ctx, actor)
}

func (r recording) actOnMount(ctx context.Context, mount *ledger.Mount, region string, seed uint64) {
	r.act(ctx, history.Actor{Mode: client.Strong, Seed: seed}, region, func(path string, flags int) (handle, error) { return mount.Open(path, flags) })
}

// actAsClient lets its calls run to their end while ctx lasts, and begins new ones while working does.
func (r recording) actAsClient(ctx, working context.Context, c *cluster.Cluster, o client.Options, seed uint64) error {
	return c.WithClient(ctx, o, func(files *client.Client) error {
		r.act(working, history.Actor{Mode: o.Consistency, Seed: seed}, o.Region, func(path string, flags int) (handle, error) { return files.OpenFile(ctx, path, flags, 0) })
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
