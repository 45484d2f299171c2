package operations

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"

	"globalfs/client"
	"globalfs/experiments/internal/load"
	"globalfs/experiments/internal/tree"
)

func filePath(dir string, worker int) string { return fmt.Sprint(dir, "/f", worker) }

// openFile is a worker's file, and what it should hold.
type openFile struct {
	*client.File
	content, buffer []byte
	writes          int
}

func (f *openFile) read() error {
	if _, err := f.ReadAt(f.buffer, 0); err != nil {
		return err
	}
	return f.expect(f.buffer)
}

func (f *openFile) write() error {
	f.writes++
	f.content = tree.Content(fmt.Sprint(f.Name(), "#", f.writes), tree.KB)
	_, err := f.WriteAt(f.content, 0)
	return err
}

func (f *openFile) expect(data []byte) error {
	if !bytes.Equal(data, f.content) {
		return fmt.Errorf("%s has wrong bytes", f.Name())
	}
	return nil
}

func reading(ctx context.Context, a *actor, dir string) (task, error) {
	return onOpenFiles(ctx, a, dir, (*openFile).read)
}

func writing(ctx context.Context, a *actor, dir string) (task, error) {
	return onOpenFiles(ctx, a, dir, (*openFile).write)
}

func onOpenFiles(ctx context.Context, a *actor, dir string, do func(*openFile) error) (task, error) {
	files := make([]*openFile, a.workers)
	err := load.Each(a.workers, func(worker int) error {
		file, err := a.client.OpenFile(ctx, filePath(dir, worker), os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o644)
		if err != nil {
			return err
		}
		files[worker] = &openFile{File: file, buffer: make([]byte, tree.KB)}
		return files[worker].write()
	})
	check := func(worker int) error {
		file := files[worker]
		data, err := a.witness.ReadFile(ctx, file.Name())
		if err == nil {
			err = file.expect(data)
		}
		return errors.Join(err, file.Close())
	}
	return task{
		do:    func(worker int) error { return do(files[worker]) },
		check: func() error { return load.Each(a.workers, check) },
	}, err
}

func creating(size int) func(context.Context, *actor, string) (task, error) {
	return func(ctx context.Context, a *actor, dir string) (task, error) {
		creator := &tree.Creator{Client: a.client, Dir: dir, FileSize: size}
		return task{
			do:    func(int) error { return creator.Add(ctx) },
			check: func() error { return creator.Verify(ctx, a.witness) },
		}, nil
	}
}

func creatingAtBoundary(ctx context.Context, a *actor, dir string) (task, error) {
	if err := a.client.PlaceChildren(ctx, dir, a.region); err != nil {
		return task{}, err
	}
	plain, err := creating(0)(ctx, a, dir)
	return task{do: plain.do, check: func() error {
		placement, err := a.witness.Placement(ctx, filePath(dir, 1))
		if err == nil && placement.Partition != a.region {
			err = fmt.Errorf("a child of %s is in the partition %s", dir, placement.Partition)
		}
		return errors.Join(err, plain.check())
	}}, err
}

func renaming(ctx context.Context, a *actor, globalDir string) (task, error) {
	dirs, moves := [2]string{a.localDir(), globalDir}, make([]int, a.workers)
	pathAfter := func(worker, moves int) string { return filePath(dirs[moves%2], worker) }
	if err := a.client.Mkdir(ctx, dirs[0], 0o755); err != nil {
		return task{}, err
	}
	err := load.Each(a.workers, func(worker int) error { return tree.Create(ctx, a.client, pathAfter(worker, 0), tree.KB) })
	check := func(worker int) error {
		if _, err := a.witness.Stat(ctx, pathAfter(worker, moves[worker]+1)); !errors.Is(err, os.ErrNotExist) {
			return errors.Join(errors.New("a renamed file has not left its old name"), err)
		}
		data, err := a.witness.ReadFile(ctx, pathAfter(worker, moves[worker]))
		if err != nil {
			return err
		}
		return tree.Check(pathAfter(worker, 0), tree.KB, data)
	}
	return task{
		do: func(worker int) error {
			err := a.client.Rename(ctx, pathAfter(worker, moves[worker]), pathAfter(worker, moves[worker]+1))
			if err == nil {
				moves[worker]++
			}
			return err
		},
		check: func() error { return load.Each(a.workers, check) },
	}, errors.Join(err, tree.Commit(ctx, a.client, dirs[0]))
}
