package sorting

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"os"
	"slices"

	"golang.org/x/sync/errgroup"

	"globalfs/client"
	"globalfs/experiments/internal/load"
)

const (
	buckets = 16
	workers = 4
	// A worker passes its records on to the buckets when it has taken this many.
	recordsInHand = 128
)

// record is a key, and what a way has of the whole record: its bytes or a handle.
type record[T any] struct {
	key  []byte
	body T
}

// way is all that the two sorts differ in.
type way[T any] struct {
	take   func(f *client.File, offset int64) (record[T], error)
	append func(f *client.File, bodies []T) error
	join   func(ctx context.Context, files *client.Client, name string, sources []string) error
}

var byBytes = way[[]byte]{
	take: func(f *client.File, offset int64) (record[[]byte], error) {
		whole := make([]byte, recordBytes)
		_, err := f.ReadAt(whole, offset)
		return record[[]byte]{whole[:keyBytes], whole}, err
	},
	append: func(f *client.File, bodies [][]byte) error {
		for _, body := range bodies {
			if _, err := f.Write(body); err != nil {
				return err
			}
		}
		return nil
	},
	join: func(ctx context.Context, files *client.Client, name string, sources []string) error {
		buffer := make([]byte, 1<<20)
		return withFile(ctx, files, name, os.O_WRONLY|os.O_CREATE, func(out *client.File) (err error) {
			for i := 0; i < len(sources) && err == nil; i++ {
				err = withFile(ctx, files, sources[i], os.O_RDONLY, func(in *client.File) error {
					_, err := io.CopyBuffer(out, in, buffer)
					return err
				})
			}
			return err
		})
	},
}

var bySlices = way[client.Slice]{
	take: func(f *client.File, offset int64) (r record[client.Slice], err error) {
		r.key = make([]byte, keyBytes)
		if _, err = f.ReadAt(r.key, offset); err == nil {
			r.body, err = f.Yank(offset, recordBytes)
		}
		return r, err
	},
	append: func(f *client.File, bodies []client.Slice) error { return f.Append(bodies...) },
	join: func(ctx context.Context, files *client.Client, name string, sources []string) error {
		return files.Concat(ctx, name, sources, 0o644)
	},
}

// stage is one pass over all records. Stages share nothing but files.
type stage struct {
	name string
	run  func(ctx context.Context, files *client.Client) error
}

func (w way[T]) stages() []stage {
	return []stage{{"bucket", w.bucket}, {"sort", w.sort}, {"merge", w.merge}}
}

func bucketPath(i int) string { return fmt.Sprint(dir, "/bucket-", i) }
func sortedPath(i int) string { return fmt.Sprint(dir, "/sorted-", i) }

// bucket has each worker divide a part of the input by the first byte of the keys.
func (w way[T]) bucket(ctx context.Context, files *client.Client) error {
	info, err := files.Stat(ctx, inputPath)
	if err != nil {
		return err
	}
	count := int(info.Size() / recordBytes)
	return load.Each(workers, func(worker int) error {
		return withFile(ctx, files, inputPath, os.O_RDONLY, func(input *client.File) error {
			for first, end := count*worker/workers, count*(worker+1)/workers; first < end; first += recordsInHand {
				records, err := w.takeAll(input, first, min(first+recordsInHand, end))
				if err == nil {
					err = w.distribute(ctx, files, records)
				}
				if err != nil {
					return err
				}
			}
			return nil
		})
	})
}

func (w way[T]) takeAll(f *client.File, first, end int) (records []record[T], err error) {
	records = make([]record[T], end-first)
	for i := 0; i < len(records) && err == nil; i++ {
		records[i], err = w.take(f, int64(first+i)*recordBytes)
	}
	return records, err
}

func (w way[T]) distribute(ctx context.Context, files *client.Client, records []record[T]) error {
	var bodies [buckets][]T
	for _, r := range records {
		i := int(r.key[0]) * buckets / 256
		bodies[i] = append(bodies[i], r.body)
	}
	return load.Each(buckets, func(i int) error { return w.appendTo(ctx, files, bucketPath(i), bodies[i]) })
}

func (w way[T]) appendTo(ctx context.Context, files *client.Client, name string, bodies []T) error {
	return withFile(ctx, files, name, os.O_WRONLY|os.O_CREATE|os.O_APPEND, func(f *client.File) error { return w.append(f, bodies) })
}

// sort sorts each bucket in memory.
func (w way[T]) sort(ctx context.Context, files *client.Client) error {
	var group errgroup.Group
	group.SetLimit(workers)
	for i := range buckets {
		group.Go(func() error {
			return withFile(ctx, files, bucketPath(i), os.O_RDONLY, func(bucket *client.File) error {
				info, err := bucket.Stat()
				if err != nil {
					return err
				}
				records, err := w.takeAll(bucket, 0, int(info.Size()/recordBytes))
				if err != nil {
					return err
				}
				slices.SortFunc(records, func(a, b record[T]) int { return bytes.Compare(a.key, b.key) })
				bodies := make([]T, len(records))
				for i, r := range records {
					bodies[i] = r.body
				}
				return w.appendTo(ctx, files, sortedPath(i), bodies)
			})
		})
	}
	return group.Wait()
}

// merge only has to join the sorted buckets, as each has its own range of keys.
func (w way[T]) merge(ctx context.Context, files *client.Client) error {
	sources := make([]string, buckets)
	for i := range sources {
		sources[i] = sortedPath(i)
	}
	return w.join(ctx, files, outputPath, sources)
}
