package operations

import (
	"context"
	"errors"
	"path"
	"time"

	"globalfs/client"
	"globalfs/experiments/internal/load"
	"globalfs/experiments/internal/tree"
)

// Workers in each region. It takes many to keep the servers busy across the WAN.
const (
	nearWorkers   = 32
	farWorkers    = 256
	renameWorkers = 16
)

// The execution modes.
const (
	readOnly        = "read-only"
	singlePartition = "single-partition"
	uncoordinated   = "uncoordinated"
	coordinated     = "coordinated"
)

type operation struct {
	name, mode string
	workers    int
	dir        func(*actor) string
	prepare    func(ctx context.Context, a *actor, dir string) (task, error)
}

var catalog = []operation{
	{"read 1 KB, local", readOnly, nearWorkers, (*actor).localDir, reading},
	{"read 1 KB, global", readOnly, farWorkers, (*actor).globalDir, reading},
	{"write 1 KB, local", singlePartition, nearWorkers, (*actor).localDir, writing},
	{"write 1 KB, global", singlePartition, farWorkers, (*actor).globalDir, writing},
	{"create, local", singlePartition, nearWorkers, (*actor).localDir, creating(0)},
	{"create, global", singlePartition, farWorkers, (*actor).globalDir, creating(0)},
	{"create with 1 KB, local", singlePartition, nearWorkers, (*actor).localDir, creating(tree.KB)},
	{"create with 1 KB, global", singlePartition, farWorkers, (*actor).globalDir, creating(tree.KB)},
	{"create at a boundary", uncoordinated, farWorkers, (*actor).globalDir, creatingAtBoundary},
	{"rename across partitions", coordinated, renameWorkers, (*actor).globalDir, renaming},
}

// actor is one region's part in one measurement.
type actor struct {
	region, name    string
	client, witness *client.Client
	workers         int
}

func (a *actor) localDir() string  { return path.Join("/", a.region, a.name) }
func (a *actor) globalDir() string { return path.Join("/", a.name) }

// task is what an actor's workers repeat.
type task struct {
	do    func(worker int) error
	check func() error // also closes the task's files
}

func (op operation) measure(ctx context.Context, actors []*actor, window time.Duration) (load.Profile, error) {
	tasks := make([]task, len(actors))
	err := load.Each(len(actors), func(i int) (err error) {
		a := actors[i]
		if err = a.client.Mkdir(ctx, op.dir(a), 0o755); err == nil {
			tasks[i], err = op.prepare(ctx, a, op.dir(a))
		}
		return err
	})
	commit := func() error {
		return load.Each(len(actors), func(i int) error { return tree.Commit(ctx, actors[i].client, op.dir(actors[i])) })
	}
	if err := errors.Join(err, commit()); err != nil {
		return load.Profile{}, err
	}
	work := load.Load{
		Workers: len(actors) * actors[0].workers,
		Do:      func(worker int) error { return tasks[worker%len(tasks)].do(worker / len(tasks)) },
	}
	if op.mode != readOnly {
		work.Finish = commit
	}
	profile, err := work.Profile(ctx, window)
	return profile, errors.Join(err, load.Each(len(tasks), func(i int) error { return tasks[i].check() }))
}
